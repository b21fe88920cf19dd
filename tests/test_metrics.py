import jax
import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from jaxbcs import hfen, psnr, ssim
from jaxbcs.metrics import nmse
from tests.dense import random


def pair(shape, seed=0):
    rng = np.random.default_rng(seed)
    reference = 3 * scipy.ndimage.uniform_filter(random(rng, shape, "complex64"), 3)
    return reference + 0.2 * random(rng, shape, "complex64"), reference


@pytest.mark.parametrize("shape", [(31, 40), (3, 9, 7)])
def test_psnr_and_ssim_agree_with_scikit_image(shape):
    image, reference = pair(shape)
    arguments, peak = (abs(reference), abs(image)), abs(reference).max()
    assert psnr(image, reference) == pytest.approx(peak_signal_noise_ratio(*arguments, data_range=peak), 1e-5)
    expected = structural_similarity(*arguments, data_range=peak, channel_axis=0 if len(shape) > 2 else None)
    assert ssim(image, reference) == pytest.approx(expected, abs=1e-5)


def test_nmse_is_the_errors_share_of_the_energy():
    assert nmse(np.array([[3j, 2]]) * 1e-25, np.array([[3, -4]]) * 1e-25) == pytest.approx(4 / 25)


@pytest.mark.parametrize("shape", [(31, 40), (2, 25, 33), (3, 5)])
def test_hfen_is_the_norm_of_the_filtered_error(shape):
    image, reference = pair(shape)
    radius2 = np.sum((np.indices((15, 15)) - 7) ** 2, axis=0)
    gaussian = np.exp(-radius2 / 4.5)
    taps = gaussian * (radius2 - 4.5) / (1.5**4 * gaussian.sum())
    error = abs(image) - abs(reference)
    filtered = scipy.ndimage.correlate(error, taps - taps.mean(), mode="constant", axes=(-2, -1))
    assert hfen(image, reference) == pytest.approx(np.linalg.norm(filtered), 1e-4)


@given(st.sampled_from([1e-25, 1e-12, 1e9, 1e25]), st.integers(0, 99))
def test_scale_and_phase_do_not_matter(scale, seed):
    image, reference = pair((31, 40), seed)
    scaled = (1j * scale * image, scale * reference)
    assert psnr(*scaled) == pytest.approx(float(psnr(image, reference)), 1e-5)
    assert ssim(*scaled) == pytest.approx(float(ssim(image, reference)), 1e-4)
    assert hfen(*scaled) / scale == pytest.approx(float(hfen(image, reference)), 1e-4)


def test_perfect_scores_under_vmap():
    images = (50 * abs(pair((2, 9, 9))[0])).astype("uint8")
    for metric, perfect in ((psnr, np.inf), (hfen, 0), (ssim, 1)):
        np.testing.assert_allclose(jax.vmap(metric)(images, images), perfect, atol=1e-5)


def test_bad_shapes_are_refused():
    with pytest.raises(ValueError, match=r"\(8, 8\).*\(8, 1\)"):
        psnr(np.ones((8, 8)), np.ones((8, 1)))
    with pytest.raises(ValueError, match="at least 7"):
        ssim(np.ones((8, 6)), np.ones((8, 6)))
