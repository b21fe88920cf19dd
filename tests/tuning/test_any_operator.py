"""Problems that are not MRI: the operator is probed, and what the user knows is heeded."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse.linalg
from scipy.ndimage import gaussian_filter

import jaxbcs
from tests import dense
from tests.solver.cases import phantom

pytestmark = pytest.mark.usefixtures("quick_compile")

HEAD = jaxbcs.io.demo_image().reshape(64, 4, 64, 4).mean((1, 3))
EVERYTHING = jaxbcs.Mask(np.ones(HEAD.shape, bool))
NOISE = np.random.default_rng(0).standard_normal(HEAD.shape, np.float32)
SMALL, MATRIX = abs(phantom((24, 24))), dense.random(np.random.default_rng(0), (300, 576), "float32")
LIGHT = jaxbcs.A4(1, patch=4)  # one model compiles sooner than a preset's


def psnr(image, truth=HEAD):
    return float(jaxbcs.psnr(image, truth))


@pytest.mark.parametrize("sigma", [0.04, 0.15])
def test_denoising_matches_steps_that_are_told_the_noise(sigma):
    noisy = HEAD + sigma * NOISE
    told = jaxbcs.solve(jaxbcs.A4(2.8 * sigma, nu=1), EVERYTHING, noisy, 1)[0].x
    assert psnr(jaxbcs.reconstruct(noisy, op=EVERYTHING).image) > psnr(told) - 0.3
    assert psnr(jaxbcs.denoise(noisy, sigma)) > psnr(told) - 0.3


def test_a_regular_grid_is_filled_and_more_pixels_give_more():
    grid = np.zeros(HEAD.shape, bool)
    grid[::2, ::2] = True
    lots = np.random.default_rng(0).random(HEAD.shape)
    scores = [
        psnr(jaxbcs.reconstruct(HEAD * known, op=jaxbcs.Mask(known)).image)
        for known in (grid, lots < 0.7, lots < 0.85, lots < 0.95)
    ]
    assert psnr(HEAD[::2, ::2].repeat(2, 0).repeat(2, 1)) + 1 < scores[0] and scores == sorted(scores)


def test_a_matrix_gives_one_image_in_any_form_and_at_any_gain():
    y, ours = MATRIX @ SMALL.ravel(), jaxbcs.Dense(MATRIX, SMALL.shape)
    plain = jaxbcs.reconstruct(y, op=ours)
    assert psnr(plain.image, SMALL) > psnr(plain.zero_filled, SMALL) + 10 and plain.image.dtype == np.float32
    strong = jaxbcs.reconstruct(1024 * y, op=jaxbcs.Dense(1024 * MATRIX, SMALL.shape))
    np.testing.assert_allclose(strong.image, plain.image, atol=1e-3)
    for form in (lambda x: MATRIX @ x.ravel(), scipy.sparse.linalg.aslinearoperator(MATRIX)):
        image = jaxbcs.reconstruct(y, op=form, image_shape=SMALL.shape).image
        assert np.linalg.norm(image - plain.image) < 0.5 * np.linalg.norm(plain.image - SMALL)


def test_measurements_in_the_wrong_order_are_told_of():
    matrix = dense.random(np.random.default_rng(0), (1500, 576), "float32")
    op, y = jaxbcs.Dense(matrix, SMALL.shape), matrix @ SMALL.ravel()
    assert jaxbcs.reconstruct(y, op=op).fits[0].status == "ok"
    with pytest.warns(UserWarning, match="not to be trusted.*the operator"):
        jaxbcs.reconstruct(np.append(y[:1100], y[:1099:-1]), op=op)


def test_a_blur_that_wraps_round_where_the_real_one_does_not_is_told_of():
    scene = HEAD / 2 + np.linspace(0, 1, 64, dtype="f")
    op = jaxbcs.Convolution(gaussian_filter(np.pad(np.ones((1, 1), "f"), 6), 1.5), scene.shape)
    wrapped, real = (gaussian_filter(scene, 1.5, mode=mode) + 0.003 * NOISE for mode in ("wrap", "nearest"))
    assert jaxbcs.reconstruct(wrapped, op=op).fits[0].status == "ok"
    with pytest.warns(UserWarning, match="not to be trusted.*these edges"):
        jaxbcs.reconstruct(real, op=op)


def test_a_deviation_for_each_measurement_is_heeded_within_bounds():
    sigma = np.where(np.random.default_rng(1).random(HEAD.shape) < 0.3, 0.5, 0.02).astype("f")
    each, even = (
        jaxbcs.recover(EVERYTHING, HEAD + sigma * NOISE, noise=noise, bounds=(0, 0.9), prior=LIGHT).image
        for noise in (sigma, np.full_like(sigma, np.sqrt(np.mean(sigma**2))))
    )
    assert psnr(each) > psnr(even) + 3
    assert each.min() >= 0 and each.max() == pytest.approx(0.9)


class Cauchy(NamedTuple):
    sigma: float

    def deviation(self, y, predicted):
        return jnp.sqrt(self.sigma**2 + (y - predicted) ** 2 / 4)


def test_a_users_data_term_ignores_outliers():
    spoilt = HEAD + 0.02 * NOISE + (np.random.default_rng(1).random(HEAD.shape) < 0.05)
    robust = jaxbcs.recover(EVERYTHING, spoilt, noise=Cauchy(0.02), prior=LIGHT).image
    assert psnr(robust) > psnr(jaxbcs.reconstruct(spoilt, op=EVERYTHING).image) + 3


def test_a_users_denoiser_is_tuned_as_well_as_the_truth_would():
    def shrink(x, sigma):
        spectrum = jnp.fft.fft2(x, norm="ortho")
        return jnp.fft.ifft2(spectrum / (1 + (sigma * radius) ** 2), norm="ortho").real

    radius, noisy = 40 * np.hypot(*np.meshgrid(*[np.fft.fftfreq(64)] * 2)), HEAD + 0.15 * NOISE
    best = max(psnr(shrink(noisy, sigma)) for sigma in np.geomspace(0.01, 1, 20))
    assert psnr(jaxbcs.recover(EVERYTHING, noisy, prior=shrink).image) > best - 0.5 > psnr(noisy) + 1


def test_a_start_carries_what_the_measurements_lack():
    known = np.ones(HEAD.shape, bool)
    known[16:48, 16:48] = False
    op = jaxbcs.Mask(known)
    blank, informed = (jaxbcs.recover(op, HEAD * known, x0=x0, prior=LIGHT).image for x0 in (0 * HEAD, HEAD))
    assert psnr(informed) > psnr(blank) + 6
