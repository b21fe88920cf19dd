"""The learned transform as a denoiser on its own."""

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxbcs._sharding import per_problem
from jaxbcs.operators._arrays import inexact
from jaxbcs.priors.protocol import Image
from jaxbcs.solver.algorithms import A4
from jaxbcs.tuning import arguments
from jaxbcs.tuning.models import THRESHOLD_OVER_NOISE, patch_for
from jaxbcs.tuning.task import Hints

ROUNDS = 4  # of learning the transform, from the DCT


def denoise(x: ArrayLike, sigma: ArrayLike, *, channel_axis: int | None = None) -> Image:
    """Learns a unitary transform of an image's patches, and drops the coefficients that noise explains.

    It is pure, and is a `Denoiser`: it can be the prior of another library's plug-and-play solver.

    Args:
        x: The noisy image, real or complex.
        sigma: The standard deviation of its white noise.
        channel_axis: Its axis of colours or echoes, which patches then span.

    >>> import jaxbcs, numpy as np
    >>> noisy = np.tri(32) + 0.1 * np.random.default_rng(0).standard_normal((32, 32))
    >>> bool(np.std(jaxbcs.denoise(noisy, 0.1) - np.tri(32)) < 0.06)
    True
    """
    x = inexact(x)
    if jnp.ndim(sigma):
        raise ValueError(
            f"sigma has shape {jnp.shape(sigma)}: give one number, or use recover(..., noise=sigma)"
        )
    return _denoise(x, sigma, arguments.hints(x, x, channel_axis=channel_axis), axis=channel_axis or 0)


@per_problem
def _denoise(x: Image, sigma: ArrayLike, hints: Hints, *, axis: int) -> Image:
    x = jnp.moveaxis(x, axis, 0)
    peak = jnp.maximum(lax.stop_gradient(abs(x).max()), jnp.finfo(x.dtype).tiny ** 0.5)
    x, patch = x / peak, patch_for(x.shape, hints)
    stride = (patch[0] if hints.channels else 1, *(1 for _ in patch[1:]))
    prior = (
        A4(THRESHOLD_OVER_NOISE * jnp.abs(sigma) / peak, patch=patch, stride=stride).at(0, x).prior(x, None)
    )
    codes = lax.fori_loop(
        0,
        ROUNDS,
        lambda i, codes: prior.code(prior.update_transform(codes, x), x, codes, i),
        prior.start(x, None),
    )
    return jnp.moveaxis(peak * prior.quadratic(codes).least(), 0, axis)
