"""The transform updates' matrix functions, from products and factors that accelerators find in batches."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact

from jaxbcs._algebra import hermitian, matmul, squared

Matrix = Inexact[Array, "... m n"]

BOLDEST = (
    1.65  # a step's scale. At sqrt(3) it would map the largest singular value to zero, and lose its vectors
)
MOST_STEPS = 100
SQUARINGS = 20  # they leave an error of log(n) / 2^21 in a norm


@jax.jit
def polar(matrix: Matrix) -> Matrix:
    """Returns U V^H for U S V^H, by Newton-Schulz steps with the scaling of Chen and Chow (2014).

    A step raises each singular value, but never a zero. So noise as large as rounding's is added first,
    which completes a singular matrix to some unitary one, as an SVD does.
    """
    (m, n), eps = matrix.shape[-2:], jnp.finfo(matrix.dtype).eps
    noise = np.linalg.qr(np.random.default_rng(0).standard_normal((m, n)))[0]
    identity = jnp.broadcast_to(jnp.eye(n, dtype=matrix.dtype), (*matrix.shape[:-2], n, n))

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, X, least, _ = carry  # `least` is a guess at the least singular value
        scale, gram = jnp.minimum(jnp.sqrt(3 / (1 + least + least**2)), BOLDEST), matmul(hermitian(X), X)
        X = matmul(X, scale / 2 * (3 * identity - scale**2 * gram))
        going = (squared(gram - identity).sum((-2, -1)) > eps).any()
        return count + 1, X, scale * least / 2 * (3 - (scale * least) ** 2), going

    first = _unit(matrix) + jnp.broadcast_to(jnp.asarray(eps * noise, matrix.dtype), matrix.shape)
    start: tuple[Array, ...] = jnp.int32(0), first, jnp.asarray(eps / 2), jnp.bool_(True)
    return lax.while_loop(lambda carry: carry[3] & (carry[0] < MOST_STEPS), step, start)[1]


def of_singular_values(slope: float, matrix: Matrix) -> Matrix:
    """Returns U f(S) V^H for U S V^H, where f(s) = slope s + sqrt((slope s)^2 + 1)."""
    if not slope:
        return polar(matrix)
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)
    tall = jnp.concatenate([slope * matrix, identity], -2)  # its singular values are the square roots
    return slope * matrix + matmul(polar(matrix), matmul(hermitian(polar(tall)), tall))


def whitening(matrix: Matrix) -> Matrix:
    """Returns the inverse of the Cholesky factor."""
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)
    return lax.linalg.triangular_solve(jnp.linalg.cholesky(matrix), identity, left_side=True, lower=True)


@jax.jit
def condition(matrix: Inexact[Array, "n n"]) -> Float[Array, ""]:
    """Returns ||W|| ||W^-1||. High powers of W^H W leave only the vectors that W stretches most."""
    both = jnp.stack([matrix, jnp.linalg.inv(matrix)])
    stretched = lax.fori_loop(0, SQUARINGS, lambda _, X: _unit(matmul(hermitian(X), X)), _unit(both))
    return jnp.sqrt(squared(matmul(both, stretched)).sum((-2, -1))).prod()


def _unit(matrix: Matrix) -> Matrix:
    """Scales to a Frobenius norm of 1, with no overflow. Zero stays zero."""
    matrix /= jnp.maximum(abs(matrix).max((-2, -1), keepdims=True), jnp.finfo(matrix.dtype).tiny ** 0.5)
    norm = jnp.sqrt(squared(matrix).sum((-2, -1), keepdims=True))
    return matrix / jnp.where(norm > 0, norm, 1)
