"""Shrinking the singular values of small real matrices: the best low-rank fit under a log penalty.

The penalty on a singular value s is eta^2 phi(s / eta), where

    phi(t) = 2 t - t^2 up to t = 1/2, and 3/4 + log(2 t) / 2 beyond.

Its minimiser drops the values below eta and barely touches those far above.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxbcs._algebra import matmul
from jaxbcs.priors.spectra import of_eigenvalues


class LowRank(NamedTuple):
    """For each matrix: the fit, its squared distance from the matrix, its penalty and its rank."""

    fit: Float[Array, "... m n"]
    error: Float[Array, "..."]
    penalty: Float[Array, "..."]
    rank: Int[Array, "..."]


def shrink(matrices: Float[Array, "... m n"], eta: Float[Array, "..."]) -> LowRank:
    """Returns for each matrix the fit with the least squared distance plus penalty."""
    unit = jnp.maximum(eta**2, jnp.finfo(eta.dtype).tiny ** 0.25)
    filters, power = of_eigenvalues(_gain, matmul(matrices, matrices.mT) / unit[..., None, None])
    gain, kept = _gain(power), power > 1
    phi = jnp.where(kept, 0.75 + jnp.log(jnp.where(kept, 4 * gain**2 * power, 1)) / 4, 0)
    error = (power * (1 - gain) ** 2).sum(-1)
    return LowRank(matmul(filters, matrices), unit * error, unit * phi.sum(-1), kept.sum(-1, dtype=jnp.int32))


def _gain(power: Array) -> Array:
    """Returns the factor on a singular value t eta, given t^2."""
    return jnp.where(power > 1, (1 + jnp.sqrt(1 - 1 / jnp.where(power > 1, power, 2))) / 2, 0)
