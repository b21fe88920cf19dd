"""From a scan to its result: series, shared maps, neighbours, margins, and the check on the way out."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxbcs
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.margins import margins_of
from jaxbcs.mri.parts import as_members, as_series, parts_of
from tests.dense import random
from tests.mri.coil_phantom import fft, phantom

pytestmark = [pytest.mark.usefixtures("quick_compile"), pytest.mark.filterwarnings("error:the image")]

SHAPE = (48, 48)
IMAGE, MAPS, _ = phantom(SHAPE, coils=4)
LINES = jaxbcs.sampling.equispaced(SHAPE, 1.6, centre=16)
FIELD = 0.6 + np.exp(-(np.linspace(-2, 2, 48) ** 2))[:, None] * np.ones(48)  # radians from echo to echo
ECHOES = IMAGE * np.exp((1j * FIELD - 0.2) * np.arange(3)[:, None, None])


def measured(images, noise=0.003, maps=MAPS):
    kspace = fft(maps * images[..., None, :, :])
    return (kspace + noise * random(np.random.default_rng(0), kspace.shape, complex)).astype("F")


def error(image, truth):
    return np.linalg.norm(abs(image) - abs(truth)) / np.linalg.norm(truth)


@pytest.mark.parametrize("preset", ["auto", "best"])
def test_echoes_are_one_problem_and_keep_their_phase(preset):
    result = jaxbcs.reconstruct(measured(ECHOES), LINES, preset=preset, axes="echo,coil,y,x", coils=4)
    assert result.axes == ("echo", "y", "x") and len(result.fits) == 3
    assert result.settings["patch"][0] > 1 and error(result.image, ECHOES) < 0.03
    advance = np.angle(result.image[1:] * result.image[:-1].conj())
    assert abs(advance - FIELD)[:, IMAGE > 0].mean() < 0.02


def test_estimated_maps_give_another_scan_the_same_phase():
    first = jaxbcs.reconstruct(measured(ECHOES[0]), LINES, coils=4)
    assert first.maps.shape == MAPS.shape
    second = jaxbcs.reconstruct(measured(ECHOES[1]), LINES, first.maps, coils=4)
    assert second.maps is None
    assert abs(np.angle(second.image * first.image.conj()) - FIELD)[IMAGE > 0].mean() < 0.02


def test_maps_of_any_norm_give_the_image_in_their_units():
    shading = np.linspace(0.2, 3, 48)[:, None]
    result = jaxbcs.reconstruct(measured(IMAGE, 1e-4, MAPS * shading), LINES, MAPS * shading, coils=4)
    assert error(result.image, IMAGE) < 0.01


def test_slices_start_from_the_middle_one_and_lose_little():
    images = np.stack([IMAGE, 0.5 * IMAGE.T, np.roll(IMAGE, 3, 0)])
    led, apart = (
        jaxbcs.reconstruct(measured(images), LINES, axes="slice,coil,y,x", coils=4, joint=joint)
        for joint in (None, False)
    )
    assert led.maps.shape == (3, *MAPS.shape)
    np.testing.assert_array_equal(led.image[1], apart.image[1])
    spent = [[fit.settings["search_iterations"] for fit in result.fits] for result in (led, apart)]
    assert sum(spent[0]) < sum(spent[1])
    assert error(led.image, images) < 1.1 * error(apart.image, images)


@given(st.lists(st.integers(1, 3), min_size=5, max_size=5), st.sampled_from([None, True, False]))
def test_the_parts_hold_every_slice_once_and_give_it_back(sizes, joint):
    kspace = random(np.random.default_rng(0), (*sizes, 2, 2), "F")
    scan = as_scan(kspace, axes="set,repetition,echo,slice,time,y,x", centre="middle")
    parts = parts_of(scan, joint)
    assert sorted(np.concatenate([part.members.ravel() for part in parts])) == list(range(len(scan.kspace)))
    for members in parts[-1].members:
        assert len(members) == (1 if joint is False else sizes[0] * sizes[2])
        frames = as_series(scan, members).kspace[0, 0]
        np.testing.assert_array_equal(as_members(frames, len(members)), scan.kspace[members, 0])


@given(st.integers(0, 120), st.integers(2, 60), st.sampled_from([1.0, 0.03]))
def test_margins_never_cut_into_an_object_however_dim(start, length, brightness):
    image = np.zeros((128, 48))
    image[56:72, 10:30] = 1
    image[start : start + length, 20:40] += brightness
    kspace = measured(image, 0.003, np.repeat(MAPS, 3, 1)[:, :128])
    margins = margins_of(as_scan(kspace * (np.arange(48) != 3), centre="middle", domain="kspace"), -2)
    if start >= 32 and start + length <= 96:
        assert margins.kept == slice(32, 96)
    if margins:
        np.testing.assert_array_equal(margins.restored(image[None][margins.part]), image[None])


@pytest.mark.parametrize("wrong", [MAPS[::-1], MAPS.conj(), MAPS.swapaxes(1, 2)])
def test_wrong_maps_are_named(wrong):
    with pytest.warns(UserWarning, match="not to be trusted.*the maps"):
        result = jaxbcs.reconstruct(measured(IMAGE), LINES, wrong, coils=4)
    assert "maps" in result.fits[0].status


def test_spokes_in_the_wrong_order_are_named():
    turns = np.exp(1j * np.pi * np.arange(30) / 30)[:, None] * np.arange(-48, 48) / 2
    trajectory = np.stack([turns.imag, turns.real], -1)
    y = np.asarray(jaxbcs.NonCartesian(trajectory.reshape(-1, 2), SHAPE).forward(MAPS * IMAGE))
    given = {"trajectory": trajectory, "image_shape": SHAPE, "coils": 4, "map_sets": 1}
    result = jaxbcs.reconstruct(y.reshape(4, 30, 96), **given | {"trajectory": trajectory / 48})
    assert error(result.image, IMAGE) < 0.1 and "cycles per pixel" in " ".join(result.settings["notes"])
    with pytest.warns(UserWarning, match="not to be trusted.*the trajectory"):
        jaxbcs.reconstruct(np.random.default_rng(0).permutation(y.reshape(4, 30, 96), 1), **given)


@pytest.mark.parametrize(
    "file",
    ["espirit-examples/smallfov.cfl", "radial/cardiac25.mat", "gadgetron/meas_MID00349_FID09273_SNR_R3.h5"],
)
def test_the_check_is_quiet_on_sound_scans(data, file):
    with warnings.catch_warnings(action="ignore"):
        scan = jaxbcs.io.read(data / file)
    result = jaxbcs.reconstruct(scan)
    assert result.fits[0].status == "ok"
    assert result.settings["sparsity"] > 0.02  # the heart is a blur with fewer coefficients
