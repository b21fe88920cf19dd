"""The two closed-form transform updates: well conditioned, and unitary."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbcs._algebra import hermitian, matmul, squared
from jaxbcs.priors.protocol import Scalar
from jaxbcs.priors.spectra import Matrix, distortion, of_singular_values, whitening


def dct(patch: tuple[int, ...]) -> np.ndarray:
    """Returns the orthonormal DCT-II of a patch, as an n x n matrix."""
    factors = [np.cos(np.pi * np.outer(np.arange(p), np.arange(p) + 0.5) / p) for p in patch]
    return reduce(np.kron, [factor / np.linalg.norm(factor, axis=1, keepdims=True) for factor in factors])


class Unitary(NamedTuple):
    """The constraint W^H W = I."""

    def admit(self, W: Matrix) -> Matrix:
        """Returns the nearest unitary matrix."""
        return of_singular_values(0.0, W)

    def update(self, W: Matrix, cross: Matrix, gram: Callable[[], Matrix]) -> Matrix:
        """Returns V U^H, where X B^H = U S V^H (the paper's Proposition 3)."""
        return hermitian(of_singular_values(0.0, _anchored(cross, W)))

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
        inverse = whitening(gram() / (self.weight / 2) + identity)
        whitened = matmul(inverse, _anchored(cross, W)) / (self.weight / 2)
        return matmul(hermitian(of_singular_values(0.5, whitened)), inverse)

    def penalty(self, W: Matrix) -> Scalar:
        """Leaves out the least value, n / 2, which would swamp the rest in single precision."""
        return self.weight * distortion(W)


def _anchored(cross: Matrix, W: Matrix) -> Matrix:
    """Leans the rows of W that B does not use towards what they are now.

    Any such row is optimal, so the SVD would fill it with rounding noise.
    """
    precision = jnp.finfo(cross.dtype)
    use = jnp.sqrt(squared(lax.stop_gradient(cross)).sum(-2, keepdims=True))
    slight = jnp.maximum(precision.eps ** (2 / 3) * use.max(-1, keepdims=True), precision.tiny**0.25)
    return cross + jnp.where(use < slight, slight, 0) * hermitian(W)
