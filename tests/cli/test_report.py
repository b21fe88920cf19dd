from dataclasses import replace

import numpy as np
import pytest

from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.result import Fit, Result
from jaxbcs.plot import report
from tests.io.samples import random


def panels(scan, fits):
    result = Result(random(*scan.image_shape), random(*scan.image_shape, seed=1), scan.image_axes, fits)
    figure = report(result, scan)
    figure.canvas.draw()
    return result, {axes.get_title().split()[0].rstrip(":,"): axes for axes in figure.axes}


def fit(patch=(2, 2), **fields):
    history = {
        "objective": np.array([3.0, 2, 1]),
        "change": np.array([1, 0.1, 0]),
        "held_out": np.full(3, np.nan),
    }
    return replace(Fit(np.eye(np.prod(patch)), history, {"patch": list(patch)}), **fields)


def test_the_error_map_and_the_clusters_are_shown():
    scan = replace(as_scan(random(8, 10)), reference=random(8, 10, seed=2))
    clusters = np.arange(80).reshape(8, 10) % 3
    result, shown = panels(scan, [fit(transform=random(3, 4, 4), clusters=clusters)])
    error = abs(abs(result.image) - abs(scan.reference))
    drawn = shown["Error"].images[0].get_array()
    np.testing.assert_allclose(drawn / drawn.max(), error / error.max(), atol=1e-6)
    np.testing.assert_array_equal(shown["Clusters"].images[0].get_array(), clusters)


def test_the_middle_slice_is_shown_with_its_own_mask_and_history():
    masks = random(3, 8, 10).real > 0
    fits = [fit(history={"objective": np.full(2, index + 1.0)}) for index in range(3)]
    _, shown = panels(as_scan(random(3, 8, 10), masks, axes="slice,y,x"), fits)
    np.testing.assert_array_equal(shown["Sampling"].images[0].get_array(), masks[1])
    assert shown["Objective"].lines[0].get_ydata().tolist() == [2, 2]


@pytest.mark.parametrize(
    ("scan", "patch"),
    [
        (as_scan(random(2, 6, 8, 10), axes="time,z,y,x"), (2, 2, 2, 3)),
        (as_scan(random(40), trajectory=3 * random(40)), (3, 2)),
    ],
)
def test_volumes_series_and_trajectories_are_drawn(scan, patch):
    _, shown = panels(scan, [fit(patch)])
    assert {"Zero-filled", "Reconstructed", "Change", "Sampling", "Learned", "Objective"} <= set(shown)


def test_echoes_show_their_frames_profile_phase_and_curves():
    scan = as_scan(random(3, 8, 10), axes="echo,y,x")
    curves = np.array([[1, 0.5, 0.25], [0.2, 1, 0.2]])
    transform = np.ones((2, 12, 12)) * curves.repeat(4, axis=1)[:, None] / 2
    union = fit((3, 2, 2), transform=transform, clusters=np.arange(80).reshape(1, 8, 10) % 2)
    image = np.ones((3, 8, 10)) * np.exp([0, 2j * np.pi / 3, 0])[:, None, None]
    image[2, :, 7] = 0.5
    figure = report(Result(image, image, scan.image_axes, [union] * 3), scan)
    shown = {axes.get_title(): axes for axes in figure.axes}
    np.testing.assert_allclose(shown["Echo 2"].images[0].get_array(), abs(image[2]))
    np.testing.assert_allclose(shown["Profile of column 7"].images[0].get_array(), [[1, 1, 0.5]] * 8)
    hue = shown["Phase of echo 1 minus echo 0"].images[0].get_array()[0, 0]
    np.testing.assert_allclose(hue, [1, 0, 1], atol=0.1)  # five sixths round the hues from -pi
    drawn = [line.get_ydata() for line in shown["Signal curves, one for each cluster"].lines]
    np.testing.assert_allclose(drawn, curves)


@pytest.mark.parametrize(
    ("figures", "heights"),
    [
        ({"residual": 3.0, "held_out": 5.0, "noise": 2.0, "signal": 10.0}, [1.5, 2.5]),
        ({"residual": 3.0, "held_out": None, "noise": None, "signal": 10.0}, [0.3]),
        ({"residual": 3.0, "noise": 0.0}, None),
    ],
)
def test_the_misfit_is_shown_over_the_noise_or_else_the_signal(figures, heights):
    _, shown = panels(as_scan(random(8, 10)), [fit(settings=figures)])
    assert heights == ([bar.get_height() for bar in shown["Misfit"].patches] if "Misfit" in shown else None)


def test_a_warning_about_any_slice_is_shown_and_validated_iterations_are_joined():
    judged = fit(history={"objective": np.ones(4), "held_out": np.array([np.nan, 3, np.nan, 2])})
    _, shown = panels(as_scan(random(3, 8, 10), axes="slice,y,x"), [fit(status="$bad$ maps"), judged, fit()])
    assert any("$bad$ maps" in text.get_text() for text in shown["Validation"].figure.texts)
    assert shown["Validation"].lines[0].get_xydata().tolist() == [[2, 3], [4, 2]]
