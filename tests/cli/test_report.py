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
