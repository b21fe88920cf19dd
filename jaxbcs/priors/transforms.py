"""The two closed-form transform updates: well conditioned, and unitary."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Inexact

from jaxbcs._algebra import hermitian, matmul, squared
from jaxbcs.priors.protocol import Scalar

Matrix = Inexact[Array, "... n n"]


def dct(patch: tuple[int, ...]) -> np.ndarray:
    """Returns the orthonormal DCT-II of a patch, as an n x n matrix."""
    factors = [np.cos(np.pi * np.outer(np.arange(p), np.arange(p) + 0.5) / p) for p in patch]
    return reduce(np.kron, [factor / np.linalg.norm(factor, axis=1, keepdims=True) for factor in factors])


class Unitary(NamedTuple):
    """The constraint W^H W = I."""

    def admit(self, W: Matrix) -> Matrix:
        """Returns the nearest unitary matrix."""
        return _reshape_spectrum(W, 0.0)

    def update(self, W: Matrix, cross: Matrix, gram: Callable[[], Matrix]) -> Matrix:
        """Returns V U^H, where X B^H = U S V^H (the paper's Proposition 3)."""
        return hermitian(_reshape_spectrum(_anchored(cross, W), 0.0))

    def penalty(self, W: Matrix) -> Scalar:
        return jnp.zeros((), W.real.dtype)


class WellConditioned(NamedTuple):
    """The penalty weight * Q(W), where Q(W) = ||W||_F^2 / 2 - log |det W|."""

    weight: Scalar

    def admit(self, W: Matrix) -> Matrix:
        return W

    def update(self, W: Matrix, cross: Matrix, gram: Callable[[], Matrix]) -> Matrix:
        """Returns R (S + sqrt(S^2 + 2 weight)) V^H L^-1 / 2 (the paper's Proposition 2).

        Here L L^H = X X^H + weight I / 2, and L^-1 X B^H = V S R^H. Dividing both products by
        weight / 2 first leaves the same W, and no weight in the formula.
        """
        identity = jnp.eye(W.shape[-1], dtype=W.dtype)[None]
        L = jnp.linalg.cholesky(gram() / (self.weight / 2) + identity)
        inverse = lax.linalg.triangular_solve(L, identity, left_side=True, lower=True)
        whitened = matmul(inverse, _anchored(cross, W)) / (self.weight / 2)
        return matmul(hermitian(_reshape_spectrum(whitened, 0.5)), inverse)

    def penalty(self, W: Matrix) -> Scalar:
        """Leaves out the least value, n / 2, which would swamp the rest in single precision."""
        excess = jnp.linalg.svd(W, compute_uv=False) - 1
        return self.weight * (excess - jnp.log1p(excess) + excess**2 / 2).sum()


def _anchored(cross: Matrix, W: Matrix) -> Matrix:
    """Leans the rows of W that B does not use towards what they are now.

    Any such row is optimal, so the SVD would fill it with rounding noise.
    """
    precision = jnp.finfo(cross.dtype)
    use = jnp.sqrt(squared(lax.stop_gradient(cross)).sum(-2, keepdims=True))
    slight = jnp.maximum(precision.eps ** (2 / 3) * use.max(-1, keepdims=True), precision.tiny**0.25)
    return cross + jnp.where(use < slight, slight, 0) * hermitian(W)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _reshape_spectrum(matrix: Matrix, slope: float) -> Matrix:
    """Returns U f(S) V^H for matrix = U S V^H, where f(s) = slope s + sqrt((slope s)^2 + 1)."""
    U, s, Vh = jnp.linalg.svd(matrix)
    return matmul(U * (slope * s + jnp.hypot(slope * s, 1))[..., None, :], Vh)


@_reshape_spectrum.defjvp
def _reshape_spectrum_jvp(
    slope: float, primals: tuple[Matrix], tangents: tuple[Matrix]
) -> tuple[Matrix, Matrix]:
    """The SVD's own derivative is NaN at equal singular values; that of U f(S) V^H is smooth there."""
    U, s, Vh = jnp.linalg.svd(primals[0])
    root = jnp.hypot(slope * s, 1)
    f = slope * s + root

    def pairs(values: Array) -> Array:
        return values[..., :, None] + values[..., None, :]

    M = matmul(matmul(hermitian(U), tangents[0]), hermitian(Vh))
    stretch = slope * pairs(f) / pairs(root)  # (f_i - f_j) / (s_i - s_j), without the 0 / 0
    resolved = pairs(s) > jnp.finfo(s.dtype).eps * s[..., :1, None]
    turn = jnp.where(resolved, pairs(f) / jnp.where(resolved, pairs(s), 1), 0)
    change = (stretch * (M + hermitian(M)) + turn * (M - hermitian(M))) / 2
    return matmul(U * f[..., None, :], Vh), matmul(matmul(U, change), Vh)
