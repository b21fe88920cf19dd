import numpy as np
import pytest
import scipy.io

from jaxbcs import io, psnr
from jaxbcs.io.arrays import matlab
from tests.io.samples import coil_images

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("name", "coils", "shape", "acceleration"),
    [
        ("espirit-examples/full.cfl", 8, (230, 180), 1),
        ("espirit-examples/und2x2.cfl", 8, (230, 180), 1 / 0.257),
        ("espirit-examples/smallfov.cfl", 8, (320, 168), 1 / 0.505),
        ("sigpy-tutorial/cartesian_ksp.npy", 8, (230, 180), 1 / 0.124),
        ("gadgetron/meas_MID00349_FID09273_SNR_R3.h5", 14, (144, 192), 144 / 68),
        ("sparsemri/brain512.mat", 1, (512, 512), 512 / 201),
        ("larson/se_t1_sag_data.mat", 1, (256, 256), 1),
        ("rad229/rawkneedata.mat", 1, (256, 256), 1),
        ("suite/coils8-2d-4x.npz", 8, (230, 180), 4),
    ],
)
def test_kspace_needs_no_option(data, name, coils, shape, acceleration):
    scan = io.read(data / name)
    assert (scan.kspace.shape[1], scan.image_shape, scan.simulated) == (coils, shape, False)
    assert scan.acceleration == pytest.approx(acceleration, rel=0.02)


@pytest.mark.parametrize("name", ["frist/I1.mat", "siat/test_data_01.mat", "hdtv/brain.mat"])
def test_images_are_told_from_kspace(data, name):
    assert io.read(data / name).simulated


def test_the_siemens_phantom_has_its_lines_offset(data):
    scan = io.read(data / "gadgetron/meas_MID00349_FID09273_SNR_R3.h5")
    assert np.flatnonzero(scan.mask[0, 0, 0, :, 0]).tolist() == sorted({*range(18, 124, 3), *range(48, 96)})
    assert np.linalg.norm(scan.calibration[0, :, 0], axis=(0, 2)).argmax() == 72
    assert (np.count_nonzero(scan.calibration[0, 0, 0, :, 0]), scan.noise.shape) == (48, (14, 384))


@pytest.mark.filterwarnings("default")
def test_twix_agrees_with_twixtools_own_sorting(data):
    twixtools = pytest.importorskip("twixtools")
    mapped = twixtools.map_twix(str(data / "twixtools/gre.dat"))[-1]
    mapped["image"].flags["remove_os"] = True
    theirs, scan = mapped["image"][:].squeeze().swapaxes(0, 1), io.read(data / "twixtools/gre.dat")
    ours = scan.kspace.squeeze()
    np.testing.assert_allclose(abs(ours) / abs(ours).max(), abs(theirs) / abs(theirs).max(), atol=1e-4)
    assert scan.geometry.spacing == (4, 1.25, 1.25)
    np.testing.assert_allclose(scan.geometry.directions[0, 0], (0, 0.0383878, 0.999263), atol=1e-5)


def test_a_matlab_73_file_with_its_centre_in_the_corner(data):
    with pytest.warns(UserWarning, match="centre in the corner"):
        image = abs(coil_images(io.read(data / "mrutils/Coil1_data.mat"))[0])
    assert image.shape == (192, 96)
    stored = matlab.load(data / "mrutils/Coil1_data.mat")["Coil1"]
    np.testing.assert_allclose(image, abs(np.fft.ifft2(stored, norm="ortho")), atol=1e-6)


def test_masks_in_either_convention_undersample_the_papers_image(data):
    centred = io.read(data / "frist/I1.mat", data / "frist/Q1.mat")
    with pytest.warns(UserWarning, match="mask was shifted"):
        cornered = io.read(data / "frist/I1.mat", data / "tbmdu/Q1.mat")
    for scan, decibels in ((centred, 25.326), (cornered, 26.99)):
        assert psnr(coil_images(scan)[0], scan.reference) == pytest.approx(decibels, abs=0.01)


def test_the_spiral_needs_only_its_variables(data):
    scan = io.read(data / "mripy/spiral.mat", trajectory="k", density="w")
    positions = scipy.io.loadmat(data / "mripy/spiral.mat")["k"].T.ravel()
    assert 350 < scan.grid[1] == scan.grid[2] < 400  # the phantoms span 340 pixels
    np.testing.assert_allclose(scan.trajectory[0] @ [1j, 1], positions * scan.grid[1], atol=1e-4)
