"""Real files of plain arrays, which must read with no option and no warning."""

import numpy as np
import pytest
import scipy.io

from jaxbcs import io
from jaxbcs.mri.intake.arrays import as_scan
from tests.io.samples import coil_images

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("name", "coils", "shape", "readout"),
    [
        ("radial/cardiac25.mat", 12, (256, 256), 256),
        ("radial/perfusion7.mat", 3, (7, 288, 288), 288),
        ("mripy/spiral.mat", 8, (376, 376), 1182),
        ("sous/meas382.mat", 2, (192, 384), None),
    ],
)
def test_matlab_files_need_no_option(data, name, coils, shape, readout):
    scan = io.read(data / name)
    assert (scan.kspace.shape[1], scan.image_shape, scan.readout) == (coils, shape, readout)
    assert scan.mask.all()


def test_coil_images_come_back(data):
    stored = scipy.io.loadmat(data / "sous/head.mat")["data"]
    np.testing.assert_allclose(
        coil_images(io.read(data / "sous/head.mat")), stored.transpose(2, 0, 1), atol=1e-5
    )


def test_sound_kspace_passes_unchanged(data):
    files = sorted(data.glob("clinic/*.npy"))
    assert files
    for kspace in map(np.load, files):
        for coils in (kspace, kspace[:1], kspace[-1:] * (np.arange(kspace.shape[-1]) % 3 == 0)):
            np.testing.assert_array_equal(as_scan(coils).kspace[0, :, 0, 0], coils)
