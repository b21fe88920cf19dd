"""Where the calibration block is found: given apart, off the centre, or spread over contrasts."""

import numpy as np
import pytest

from jaxbcs import io
from jaxbcs.mri.coils.receivers import CoilChoices, receivers_of
from jaxbcs.mri.coils.sharing import shared_centre
from jaxbcs.mri.grids import to_image
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.parts import as_series
from tests.io.samples import random
from tests.mri.coil_phantom import fft, phantom

pytestmark = pytest.mark.filterwarnings("error")

IMAGE, MAPS, FULL = phantom((48, 48), coils=4, noise=0.003)
EVEN = np.arange(48) % 2 == 0
BLOCK = np.s_[:, 14:34, 16:32]


def maps_of(scan):
    """The first set of maps that a scan of one slice gets, (coil, y, x)."""
    members = np.arange(len(scan.kspace))[None]
    centre = shared_centre(lambda chosen: as_series(scan, chosen), members)
    return receivers_of(scan, centre, CoilChoices(map_sets=1)).scanner_maps()[0, :, 0]


def padded(block):
    return np.pad(block, ((0, 0), (14, 14), (16, 16)))


@pytest.mark.parametrize(("axes", "order"), [("coil,y,x", (0, 1, 2)), ("x,y,coil", (2, 1, 0))])
def test_a_separate_scan_calibrates_and_gives_no_samples(axes, order):
    kspace, lines = (FULL * EVEN).transpose(order), 2j * FULL[BLOCK].transpose(order)
    scan = as_scan(kspace, axes=axes, calibration=lines)
    np.testing.assert_array_equal(scan.calibration.squeeze(), padded(2j * FULL[BLOCK]))
    np.testing.assert_array_equal(scan.kspace.squeeze(), FULL * EVEN)


def test_embedded_lines_in_a_file_are_samples_too(tmp_path):
    np.savez(tmp_path / "a.npz", kspace=FULL * EVEN, calib=FULL[BLOCK])
    scan = io.read(tmp_path / "a.npz")
    np.testing.assert_array_equal(scan.kspace.squeeze(), np.where(EVEN, FULL, padded(FULL[BLOCK])))
    np.testing.assert_array_equal(scan.mask, scan.kspace.any(axis=1))


@pytest.mark.parametrize(
    ("lines", "message"),
    [(FULL[:3], "calibration has shape"), (np.tile(FULL, 2), "more than kspace"), (abs(FULL), "complex")],
)
def test_unfit_lines_are_named(lines, message):
    with pytest.raises(ValueError, match=message):
        as_scan(FULL * EVEN, calibration=lines)


def test_a_stray_variable_named_as_calibration_is_left_out(tmp_path):
    np.savez(tmp_path / "a.npz", kspace=FULL * EVEN, acs=np.ones((48, 8)))
    scan = io.read(tmp_path / "a.npz")
    assert scan.calibration is None and any("acs was left out" in note for note in scan.notes)


@pytest.mark.parametrize("kept", [np.s_[24:, :], np.s_[:, :-20], np.s_[22:, 18:]])
def test_the_block_is_found_where_an_unpadded_echo_has_it(kept):
    lines = (np.arange(64) % 3 == 0) | (abs(np.arange(64) - 32) < 8)
    full = phantom((64, 64), noise=0.003)[2]
    coils = to_image(full[:, *kept], (1, 2))
    maps = maps_of(as_scan((full * lines)[:, *kept], centre="middle"))
    image, truth = np.vecdot(maps, coils, axis=0), np.linalg.norm(coils, axis=0)
    shares = (image / truth)[truth > truth.max() / 2]
    assert abs(shares).min() > 0.99 and shares.real.mean() > 0.99  # all is explained, with no ramp left


def test_a_spike_does_not_move_the_block():
    kspace = FULL.copy()
    kspace[0, 24, 0] = 10 * abs(FULL).max()
    np.testing.assert_array_equal(maps_of(as_scan(kspace, centre="middle")), maps_of(as_scan(FULL)))


@pytest.mark.parametrize("axis", ["echo", "time"])
@pytest.mark.parametrize("recovery", [(0, 0.7, 1), (-1, 0, 1)], ids=["first", "mean"])
def test_what_one_contrast_nulls_has_maps_from_the_others(axis, recovery):
    y, x = np.mgrid[-24:24, -24:24]
    steady, nulled = np.hypot(y, x + 12) < 7, np.hypot(y, x - 12) < 7
    images = steady + np.reshape(recovery, (3, 1, 1, 1)) * nulled
    kspace = (fft(MAPS * images) + 0.003 * random(3, 4, 48, 48)).astype("F")
    maps = maps_of(as_scan(kspace, axes=f"{axis},coil,y,x"))
    assert abs(np.vecdot(maps, MAPS, axis=0))[steady | nulled].min() > 0.99
    assert not maps[:, abs(y) > 20].any()
