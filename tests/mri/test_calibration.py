"""Where the calibration block is found: given apart, off the centre, or spread over contrasts."""

import numpy as np
import pytest

from jaxbcs import io
from jaxbcs.mri.intake.arrays import as_scan
from tests.mri.coil_phantom import phantom

pytestmark = pytest.mark.filterwarnings("error")

IMAGE, MAPS, FULL = phantom((48, 48), coils=4, noise=0.003)
EVEN = np.arange(48) % 2 == 0
BLOCK = np.s_[:, 14:34, 16:32]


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
    scan = io.read(tmp_path / "a.npz", calibration="calib")
    np.testing.assert_array_equal(scan.kspace.squeeze(), np.where(EVEN, FULL, padded(FULL[BLOCK])))
    np.testing.assert_array_equal(scan.mask, scan.kspace.any(axis=1))


@pytest.mark.parametrize(
    ("lines", "message"),
    [(FULL[:3], "calibration has shape"), (np.tile(FULL, 2), "more than kspace"), (abs(FULL), "complex")],
)
def test_unfit_lines_are_named(lines, message):
    with pytest.raises(ValueError, match=message):
        as_scan(FULL * EVEN, calibration=lines)
