"""Shrinking the singular values of small matrices: the best low-rank fit under a log penalty.

The penalty on a singular value s is eta^2 phi(s / eta), where

    phi(t) = 2 t - t^2 up to t = 1/2, and 3/4 + log(2 t) / 2 beyond.

Its minimiser drops the values below eta and barely touches those far above.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import hermitian, matmul

Matrices = Inexact[Array, "group m m"]


class LowRank(NamedTuple):
    """For each group: the fit, its squared distance from the group, its penalty and its rank."""

    fit: Inexact[Array, "group m n"]
    error: Float[Array, " group"]
    penalty: Float[Array, " group"]
    rank: Int[Array, " group"]


def shrink(groups: Inexact[Array, "group m n"], eta: Float[Array, ""]) -> LowRank:
    """Returns the best fit to each group of m patches. Their mean patch is free of the penalty."""
    mean = groups.mean(1, keepdims=True)
    centred = groups - mean
    eta = jnp.maximum(eta, jnp.finfo(eta.dtype).tiny ** 0.25)
    filters, power = _filters(matmul(centred, hermitian(centred)) / eta**2)
    gain, kept = _gain(power), power >= 1
    phi = jnp.where(kept, 0.75 + jnp.log(jnp.where(kept, 4 * gain**2 * power, 1)) / 4, 0)
    error = (power * (1 - gain) ** 2).sum(1)
    return LowRank(mean + matmul(filters, centred), eta**2 * error, eta**2 * phi.sum(1), kept.sum(1, dtype=jnp.int32))


def _gain(power: Array) -> Array:
    """Returns the factor on a singular value t eta, given t^2."""
    return jnp.where(power >= 1, (1 + jnp.sqrt(1 - 1 / jnp.where(power > 1, power, 2)) * (power > 1)) / 2, 0)


@jax.custom_jvp
def _filters(gram: Matrices) -> tuple[Matrices, Float[Array, "group m"]]:
    """Returns U gain(power) U^H and the powers, for gram = U power U^H."""
    power, U = jnp.linalg.eigh(gram, symmetrize_input=False)
    return matmul(U * _gain(power)[:, None], hermitian(U)), power


@_filters.defjvp
def _filters_jvp(primals: tuple[Matrices], tangents: tuple[Matrices]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The eigenvectors' derivative is NaN at equal eigenvalues; that of the filter is not."""
    power, U = jnp.linalg.eigh(primals[0], symmetrize_input=False)
    gain, slope = jax.jvp(_gain, (power,), (jnp.ones_like(power),))
    gap = power[:, :, None] - power[:, None]
    apart = abs(gap) > jnp.finfo(power.dtype).eps ** 0.5 * jnp.maximum(power[:, None], 1)
    divided = jnp.where(apart, (gain[:, :, None] - gain[:, None]) / jnp.where(apart, gap, 1), slope[:, None])
    M = matmul(matmul(hermitian(U), tangents[0]), U)
    change = matmul(matmul(U, divided * M), hermitian(U))
    return (matmul(U * gain[:, None], hermitian(U)), power), (change, jnp.diagonal(M, 0, 1, 2).real)
