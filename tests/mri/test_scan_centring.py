import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbcs import sampling
from jaxbcs.mri.intake.arrays import as_scan
from tests.io.samples import coil_images, fft, phantom, random

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("shape", [(32, 48), (31, 33), (30, 34)])
@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
@pytest.mark.parametrize(
    "cornered", [lambda x: np.fft.fft2(x, norm="ortho"), lambda x: np.fft.ifftshift(fft(x))]
)
def test_a_centre_in_the_corner_is_found_and_said(shape, scale, cornered):
    image = phantom(*shape)
    with pytest.warns(UserWarning, match="centre in the corner"):
        scan = as_scan(cornered(image) * np.float32(scale))
    np.testing.assert_allclose(coil_images(scan)[0] / scale, image, atol=1e-5)
    np.testing.assert_array_equal(
        as_scan(cornered(image) * np.float32(scale), centre="corner").kspace, scan.kspace
    )


def test_the_centre_option_prevents_a_shift():
    kspace = np.fft.fft2(phantom())
    np.testing.assert_array_equal(as_scan(kspace, centre="middle").kspace.squeeze(), kspace)


@pytest.mark.parametrize("pattern", [sampling.variable_density, sampling.random_lines, sampling.equispaced])
@pytest.mark.parametrize("undersampled", [False, True])
@pytest.mark.parametrize("cornered", ["mask", "kspace"])
def test_a_mask_in_the_other_convention_is_shifted(pattern, undersampled, cornered):
    mask = pattern((129, 96), 4, centre=16)
    kspace = fft(phantom(129, 96))
    arrays = {"kspace": kspace * mask if undersampled else kspace, "mask": mask}
    arrays[cornered] = np.fft.ifftshift(arrays[cornered])
    with pytest.warns(UserWarning) as said:
        scan = as_scan(**arrays)
    assert "the mask was shifted" in str(said[0].message)
    np.testing.assert_allclose(scan.kspace.squeeze(), kspace * mask, atol=1e-6)


@settings(max_examples=150)
@given(st.integers(2, 48), st.integers(2, 48), st.floats(0.02, 1), st.booleans(), st.integers(0, 999))
def test_white_noise_is_left_alone(height, width, share, lines, seed):
    draws = np.random.default_rng(seed).random((height, 1 if lines else width))
    mask = np.broadcast_to(draws <= max(share, draws.min()), (height, width))
    kspace = random(height, width, seed=seed) * mask
    scan = as_scan(kspace, mask)
    np.testing.assert_array_equal(scan.mask[0, 0, 0], mask)
    np.testing.assert_array_equal(scan.kspace[0, 0, 0, 0], kspace)


@pytest.mark.parametrize("image", [np.ones((32, 32)), np.tile(np.arange(32.0), (32, 1))])
def test_the_exact_zeros_of_a_plain_image_are_measurements(image):
    assert as_scan(fft(image), np.ones((32, 32))).mask.all()


def test_padding_is_not_measured():
    kspace = np.pad(fft(phantom(32, 24)), ((0, 0), (4, 4)))
    with pytest.warns(UserWarning, match="zero at 256 points"):
        scan = as_scan(kspace, np.ones((32, 32), bool))
    np.testing.assert_array_equal(scan.mask.squeeze(), kspace != 0)


def test_a_peak_far_from_the_centre_is_said_and_not_moved():
    kspace = np.roll(fft(phantom(64, 64)), -20, axis=1)
    with pytest.warns(UserWarning, match="peaks at index 12 along x"):
        np.testing.assert_array_equal(as_scan(kspace).kspace.squeeze(), kspace)


def test_an_object_split_over_the_corners_is_said():
    with pytest.warns(UserWarning, match="cut in two by the image"):
        as_scan(np.fft.fftshift(np.fft.fft2(phantom())))


def test_the_suite_passes_unchanged(data):
    cases = sorted(data.glob("suite/*.npz"))
    assert cases
    for case in map(np.load, cases):
        scan = as_scan(case["kspace"], case["mask"])
        np.testing.assert_array_equal(scan.mask.squeeze(), case["mask"])
        np.testing.assert_array_equal(scan.kspace.squeeze(), case["kspace"])
