import h5py
import numpy as np
import pytest

from jaxbcs import io
from tests.io.samples import coil_images, fft, header, ifft, random, write_fastmri

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("side", [10, 9])
def test_the_image_is_cropped_as_the_target_is(tmp_path, side):
    images = random(2, 3, 24, 12)
    top, left = (24 - side) // 2, (12 - side) // 2
    target = np.linalg.norm(images, axis=1)[:, top : top + side, left : left + side]
    xml = header((24, 12, 1), (10, 10, 1))
    scan = io.read(write_fastmri(tmp_path / "a.h5", fft(images), xml, reconstruction_rss=target))
    assert (scan.source, scan.image_axes, scan.readout_axis) == ("fastMRI", ("slice", "y", "x"), -2)
    np.testing.assert_allclose(np.linalg.norm(coil_images(scan), axis=0), target, rtol=1e-4)
    np.testing.assert_array_equal(scan.reference, target)


def test_a_narrow_image_is_cropped_to_a_square(tmp_path):
    kspace = random(2, 24, 8)
    scan = io.read(write_fastmri(tmp_path / "a.h5", kspace, header((24, 8, 1), (12, 12, 1))))
    np.testing.assert_allclose(coil_images(scan)[0], ifft(kspace)[:, 8:16], atol=1e-5)


def test_the_stored_mask_is_cleared_on_the_padding(tmp_path):
    mask = np.arange(12) % 3 != 1
    xml = header((24, 12, 1), lines=(7, 4))
    scan = io.read(write_fastmri(tmp_path / "a.h5", random(2, 24, 12), xml, mask=mask))
    assert np.flatnonzero(scan.mask[0, 0, 0, 0]).tolist() == [2, 3, 5, 6, 8, 9]


def test_the_h5_output_is_a_submission(tmp_path):
    scan = io.read(write_fastmri(tmp_path / "a.h5", random(1, 24, 12), header((24, 12, 1), (12, 12, 1))))
    image = coil_images(scan)[0]
    io.write(tmp_path / "out.h5", image, scan)
    with h5py.File(tmp_path / "out.h5") as file:
        assert list(file) == ["reconstruction"]
        assert (file["reconstruction"].dtype, file["reconstruction"].shape) == (np.float32, (1, 12, 12))
        np.testing.assert_allclose(file["reconstruction"], abs(image))


def test_an_unknown_h5_file_lists_its_keys(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"first": random(8, 8), "group/second": random(8, 8)})
    with pytest.raises(ValueError, match=r"first \(8, 8\) complex64, group.second \(8, 8\)"):
        io.read(tmp_path / "a.h5")
