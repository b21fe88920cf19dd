"""Scores of an image against the true one. All compare magnitudes, and work under jit and vmap."""

from functools import wraps
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxbcs._programs import program
from jaxbcs.operators._arrays import as_array, inexact
from jaxbcs.operators.fft.lengths import fast_length

LOG_RADIUS, LOG_SIGMA = 7, 1.5
SSIM_WINDOW = 7


class Metric(Protocol):
    """A score of an image against the true one."""

    def __call__(self, image: ArrayLike, reference: ArrayLike) -> Float[Array, ""]: ...


def _score(metric: Metric) -> Metric:
    """Compiles a metric, and lets it take other libraries' arrays, which `jit` refuses."""
    compiled = program(metric)

    @wraps(metric)
    def score(image: ArrayLike, reference: ArrayLike) -> Float[Array, ""]:
        return compiled(as_array(image), as_array(reference))

    return score


@_score
def psnr(image: ArrayLike, reference: ArrayLike) -> Float[Array, ""]:
    """Returns the peak signal-to-noise ratio in dB: the reference's peak over the RMS error."""
    error, truth, _ = _compare(image, reference)
    return 10 * (jnp.log10(truth.max() ** 2) - jnp.log10(jnp.mean(error**2)))


@_score
def nmse(image: ArrayLike, reference: ArrayLike) -> Float[Array, ""]:
    """Returns the normalised mean squared error: the error's energy over the reference's."""
    error, truth, _ = _compare(image, reference)
    return jnp.sum(error**2) / jnp.sum(truth**2)


@_score
def hfen(image: ArrayLike, reference: ArrayLike) -> Float[Array, ""]:
    """Returns the high-frequency error norm, in the image's units. The paper's images have peak 1.

    It is the l2 norm of the error after a 15x15 Laplacian of Gaussian filter, of standard deviation
    1.5 pixels, along the last two axes, with zeros beyond the edges.
    """
    error, _, peak = _compare(image, reference, least_side=1)
    height, width = error.shape[-2:]
    padded = [fast_length(max(size, LOG_RADIUS + 1) + LOG_RADIUS) for size in (height, width)]
    filtered = jnp.fft.irfft2(
        jnp.fft.rfft2(error, padded) * _log_response(padded).astype(error.dtype), padded
    )
    return peak * jnp.sqrt(jnp.sum(filtered[..., :height, :width] ** 2))


@_score
def ssim(image: ArrayLike, reference: ArrayLike) -> Float[Array, ""]:
    """Returns the mean structural similarity (Wang et al., 2004) of 7x7 windows along the last two axes.

    The constants are scikit-image's and the data range is the reference's peak, as fastMRI scores it.
    """
    error, truth, _ = _compare(image, reference, least_side=SSIM_WINDOW)
    x = truth + error
    window, count = (1,) * (x.ndim - 2) + (SSIM_WINDOW,) * 2, SSIM_WINDOW**2

    def mean(values: Array) -> Array:
        return lax.reduce_window(values, 0.0, lax.add, window, (1,) * x.ndim, "VALID") / count

    product, squares = mean(x) * mean(truth), mean(x) ** 2 + mean(truth) ** 2
    unbiased = count / (count - 1)
    covariance, variances = (
        unbiased * (mean(x * truth) - product),
        unbiased * (mean(x**2 + truth**2) - squares),
    )
    luminance = (2 * product + 0.01**2) / (squares + 0.01**2)
    return jnp.mean(luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2))


def _compare(image: ArrayLike, reference: ArrayLike, least_side: int = 0) -> tuple[Array, Array, Array]:
    """Returns the error and the reference over the latter's peak, to keep squares in range, and the peak."""
    x, truth = jnp.abs(inexact(image)), jnp.abs(inexact(reference))
    if x.shape != truth.shape:
        raise ValueError(f"image has shape {x.shape}, but reference has shape {truth.shape}")
    if least_side and (x.ndim < 2 or min(x.shape[-2:]) < least_side):
        raise ValueError(
            f"image has shape {x.shape}, but needs two last axes of at least {least_side} pixels"
        )
    peak = jnp.where(truth.max() > 0, truth.max(), 1)
    return (x - truth) / peak, truth / peak, peak


def _log_response(shape: list[int]) -> np.ndarray:
    """Returns the real FFT of the filter, which is MATLAB's fspecial("log"). It is even, so that is real."""
    offsets = np.arange(-LOG_RADIUS, LOG_RADIUS + 1)
    radius2 = offsets[:, None] ** 2 + offsets**2
    gaussian = np.exp(-radius2 / (2 * LOG_SIGMA**2))
    taps = gaussian / gaussian.sum() * (radius2 - 2 * LOG_SIGMA**2) / LOG_SIGMA**4
    kernel = np.zeros(shape)
    kernel[np.ix_(offsets, offsets)] = taps - taps.mean()
    return np.fft.rfft2(kernel).real
