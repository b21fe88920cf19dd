"""Large problems in slabs, against the same problems solved whole."""

import numpy as np
import pytest

import jaxbcs
from jaxbcs.mri import slabs
from jaxbcs.tuning.watched import Solved
from tests.mri.coil_phantom import phantom
from tests.mri.test_stages import ECHOES, LINES, error, measured

pytestmark = [pytest.mark.usefixtures("quick_compile"), pytest.mark.filterwarnings("error:the image")]

VOLUME, MAPS, KSPACE = phantom((40, 20, 20), coils=3, noise=0.01)
MASK = np.broadcast_to(jaxbcs.sampling.variable_density((20, 20), 2.5, centre=6), VOLUME.shape)


@pytest.fixture
def small_is_large(monkeypatch):
    return lambda: monkeypatch.setattr(slabs, "LARGE", 1000)


def solved(axis=-3, maps=MAPS):
    """Reconstructs the volume with its readout along this axis, and turns the image back."""
    kspace, mask, maps = (array.swapaxes(-3, axis) for array in (KSPACE * MASK, MASK, maps))
    result = jaxbcs.reconstruct(kspace, mask, maps, axes="coil,z,y,x", coils=3)
    return result, result.image.swapaxes(-3, axis)


def test_a_large_series_is_searched_on_a_slab(small_is_large):
    kspace = measured(ECHOES)
    whole = jaxbcs.reconstruct(kspace, LINES, axes="echo,coil,y,x", coils=4)
    small_is_large()
    rehearsed = jaxbcs.reconstruct(kspace, LINES, axes="echo,coil,y,x", coils=4)
    assert rehearsed.settings["search_iterations"] == 0 < rehearsed.settings["held_out"]
    assert error(rehearsed.image, ECHOES) < 1.3 * error(whole.image, ECHOES)


def test_slabs_leave_no_seams_along_any_readout(small_is_large):
    whole = solved()[1]
    small_is_large()
    image = solved()[1]
    by_plane = [np.linalg.norm(abs(each) - VOLUME, axis=(1, 2)) for each in (image, whole)]
    assert not np.array_equal(image, whole) and error(image, VOLUME) < 1.3 * error(whole, VOLUME)
    assert (by_plane[0] < 2 * by_plane[1]).all()
    for axis in (-2, -1):
        assert error(solved(axis)[1], image) < 0.01


def test_a_slab_that_no_coil_sees_stays_empty_and_the_loss_is_said(small_is_large):
    small_is_large()
    with pytest.warns(UserWarning, match="unexplained.*the maps"):
        image = solved(maps=MAPS * (np.arange(40) < 23)[:, None, None])[1]
    assert not image[23:].any() and error(image[:20], VOLUME[:20]) < 0.05


@pytest.mark.parametrize("axis", [-3, -2, -1])
def test_the_transform_is_turned_back_with_the_volume(axis):
    rng = np.random.default_rng(0)
    W, patch = rng.standard_normal((64, 64)), rng.standard_normal((4, 4, 4))
    fit = jaxbcs.Fit(W, {}, {"patch": [4, 4, 4], "signal": 1, "residual": 1, "unexplained": 0})
    turned = slabs._merged([Solved([], W, fit, jaxbcs.Outcome.OK)], axis).fit.transform
    np.testing.assert_allclose(turned @ patch.ravel(), W @ patch.swapaxes(axis, -3).ravel())
