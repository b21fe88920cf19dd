"""The paper's model: one learned transform sparsifies every patch."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxbcs._algebra import total
from jaxbcs.operators.protocol import Diagonal
from jaxbcs.patches import circulant, loops
from jaxbcs.patches.codes import Codes, Coefficients
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.coding import KeepAbove, KeepLargest, PatchCodes
from jaxbcs.priors.protocol import Image, Quadratic, Scalar
from jaxbcs.priors.spectra import Matrix
from jaxbcs.priors.transforms import Unitary, WellConditioned, dct


@dataclass(frozen=True)
class LearnedTransform:
    """sum_j ||W P_j x - b_j||^2, under a rule for B and a rule for W. A1 to A4 are the four pairings.

    Attributes:
        axis: The mesh axis along which the image is split between devices, if it is.
    """

    grid: PatchGrid
    coding: KeepLargest | KeepAbove
    transform: WellConditioned | Unitary
    axis: str | None

    def start(self, x: Image, W: Matrix | None) -> PatchCodes:
        Z = self._coefficients(self._first_transform(x, W, ())[None], x, None)
        return self.coding.code(Z, abs(x).max() / 10, self.axis)

    def update_transform(self, codes: PatchCodes, x: Image) -> Matrix:
        cross = total(loops.cross(codes.B, x), self.axis)
        W = self.transform.update(codes.B.Z.W, cross, lambda: total(self._gram(x), self.axis))
        return W.reshape(codes.W.shape)

    def code(self, W: Matrix, x: Image, previous: PatchCodes, iteration: Int[Array, ""]) -> PatchCodes:
        return self.coding.code(self._coefficients(W[None], x, None), previous.threshold, self.axis)

    def quadratic(self, codes: PatchCodes) -> Quadratic:
        grid, Z = self.grid, codes.B.Z
        terms = (loops.synthesize(codes.B), Z.source, codes.error)
        coverage = Diagonal(jnp.asarray(grid.coverage(), codes.error.dtype))
        if isinstance(self.transform, Unitary):
            return Quadratic(coverage, coverage, *terms)
        if grid.is_shift_invariant:
            G = Diagonal(circulant.spectrum(grid, codes.W), grid.axes)
            return Quadratic(G, G, *terms)
        return Quadratic(
            lambda x: loops.synthesize(Codes.keeping_all(Z._replace(source=x))), coverage, *terms
        )

    def penalties(self, codes: PatchCodes) -> tuple[Scalar, Scalar]:
        return self.transform.penalty(codes.W), self.coding.penalty(codes, self.axis)

    def _coefficients(self, W: Matrix, x: Image, labels: Int[Array, "*positions"] | None) -> Coefficients:
        return Coefficients(W, x, labels, self.grid.patch, self.grid.stride)

    def _first_transform(self, x: Image, W: Matrix | None, stacked: tuple[int, ...]) -> Matrix:
        square = (self.grid.size,) * 2
        if W is None:
            return jnp.broadcast_to(dct(self.grid.patch), stacked + square).astype(x.dtype)
        if W.shape not in (square, stacked + square):
            raise ValueError(
                f"W has shape {W.shape}, but this algorithm and its patch need {stacked + square}"
            )
        return jnp.broadcast_to(self.transform.admit(W.astype(x.dtype)), stacked + square)

    def _gram(self, x: Image) -> Matrix:
        """Returns X X^H."""
        if self.grid.is_shift_invariant:
            return circulant.gram(self.grid, x)[None]
        X = self._coefficients(jnp.eye(self.grid.size, dtype=x.dtype)[None], x, None)
        return loops.cross(Codes.keeping_all(X), x)
