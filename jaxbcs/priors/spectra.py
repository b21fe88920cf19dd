"""Functions of a matrix's eigenvalues or singular values, with derivatives that stay finite at ties.

A CPU decomposes the matrices. An accelerator would do that to one after another, so `batched.py` serves it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float, Inexact

from jaxbcs._algebra import hermitian, matmul, squared
from jaxbcs.kernel import choice
from jaxbcs.patches import native
from jaxbcs.priors import batched

Matrix = Inexact[Array, "... n n"]
Values = Float[Array, "... n"]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def of_eigenvalues(f: Callable[[Values], Values], matrix: Matrix) -> tuple[Matrix, Values]:
    """Returns U f(values) U^H, and the values in any order, for a Hermitian U values U^H."""
    values, U = _eigh(matrix)
    return matmul(U * f(values)[..., None, :], hermitian(U)), values


@of_eigenvalues.defjvp
def _of_eigenvalues_jvp(
    f: Callable[[Values], Values], primals: tuple[Matrix], tangents: tuple[Matrix]
) -> Any:
    values, U = _eigh(lax.stop_gradient(primals[0]))
    mapped, slope = jax.jvp(f, (values,), (jnp.ones_like(values),))
    gap = _pairs(values, -values)
    apart = abs(gap) > jnp.finfo(values.dtype).eps ** 0.5 * jnp.maximum(values[..., None], 1)
    divided = jnp.where(apart, _pairs(mapped, -mapped) / jnp.where(apart, gap, 1), slope[..., None])
    M = matmul(matmul(hermitian(U), tangents[0]), U)
    change = matmul(matmul(U, divided * M), hermitian(U))
    return of_eigenvalues(f, primals[0]), (change, jnp.diagonal(M, 0, -2, -1).real)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def of_singular_values(slope: float, matrix: Matrix) -> Matrix:
    """Returns U f(S) V^H for U S V^H, where f(s) = slope s + sqrt((slope s)^2 + 1)."""

    def on_cpu(matrix: Matrix) -> Matrix:
        if not slope and not choice.obstacle(matrix.dtype):
            return native.polar(matrix)
        U, s, Vh = _svd(matrix)
        return matmul(U * (slope * s + jnp.hypot(slope * s, 1))[..., None, :], Vh)

    return choice.by_platform(on_cpu, partial(batched.of_singular_values, slope), matrix)


@of_singular_values.defjvp
def _of_singular_values_jvp(slope: float, primals: tuple[Matrix], tangents: tuple[Matrix]) -> Any:
    U, s, Vh = _svd(lax.stop_gradient(primals[0]))
    root = jnp.hypot(slope * s, 1)
    f = slope * s + root
    M = matmul(matmul(hermitian(U), tangents[0]), hermitian(Vh))
    stretch = slope * _pairs(f, f) / _pairs(root, root)  # (f_i - f_j) / (s_i - s_j), without the 0 / 0
    resolved = _pairs(s, s) > jnp.finfo(s.dtype).eps * s[..., :1, None]
    turn = jnp.where(resolved, _pairs(f, f) / jnp.where(resolved, _pairs(s, s), 1), 0)
    change = (stretch * (M + hermitian(M)) + turn * (M - hermitian(M))) / 2
    return of_singular_values(slope, primals[0]), matmul(matmul(U, change), Vh)


def whitening(matrix: Matrix) -> Matrix:
    """Returns L^-1 for some L whose L L^H is this positive definite matrix."""
    return choice.by_platform(lambda a: of_eigenvalues(lax.rsqrt, a)[0], batched.whitening, matrix)


def distortion(W: Matrix) -> Float[Array, ""]:
    """Returns ||W||_F^2 / 2 - log |det W| - n / 2, without the cancellation. It is zero for a unitary W."""

    def of_diagonal(values: Values) -> Array:
        excess = values - 1
        return (excess - jnp.log1p(excess) + excess**2 / 2).sum()

    def by_qr(W: Matrix) -> Array:
        R = jnp.linalg.qr(W, mode="r")
        return of_diagonal(abs(jnp.diagonal(R, 0, -2, -1))) + squared(jnp.triu(R, 1)).sum() / 2

    return choice.by_platform(lambda W: of_diagonal(_singular_values(W)), by_qr, W)


def condition(W: Matrix) -> Float[Array, ""]:
    """Returns the condition number of a well-conditioned matrix."""

    def on_cpu(W: Matrix) -> Array:
        values = _singular_values(W)
        return values.max() / values.min()

    return choice.by_platform(on_cpu, batched.condition, lax.stop_gradient(W))


def _singular_values(matrix: Matrix) -> Values:
    return jnp.sqrt(abs(of_eigenvalues(jnp.zeros_like, matmul(hermitian(matrix), matrix))[1]))


def eigenvectors(matrix: Matrix) -> Matrix:
    """Returns those of a Hermitian matrix as columns, in any order. They have no derivative."""
    return _eigh(lax.stop_gradient(matrix))[1]


def _pairs(rows: Values, columns: Values) -> Array:
    return rows[..., :, None] + columns[..., None, :]


def _svd(matrix: Matrix) -> Any:
    return _decompose(lambda a: tuple(jnp.linalg.svd(a)), matrix)


def _eigh(matrix: Matrix) -> Any:
    kernel = native.eigh if native.serves_eigh(matrix) else None
    U, values = _decompose(lambda a: lax.linalg.eigh(a, symmetrize_input=False), matrix, kernel)
    return values, U


def _decompose(
    routine: Callable[[Matrix], Any], matrix: Matrix, kernel: Callable[[Matrix], Any] | None = None
) -> Any:
    """Runs a decomposition. On a CPU, LAPACK gets one matrix at a time.

    jaxlib 0.10 splits a batch over XLA's threads and blocks until they finish. As many such calls at
    once as there are threads, from one program or from several devices, wait for each other forever.
    """
    one_by_one = sequential_vmap(routine)
    for _ in matrix.shape[:-2]:
        one_by_one = jax.vmap(one_by_one)
    return choice.by_platform(kernel or one_by_one, routine, matrix)
