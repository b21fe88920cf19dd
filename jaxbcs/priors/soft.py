"""A learned unitary transform whose coefficients shrink, so that the threshold has a derivative."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import hermitian, matmul, squared, total
from jaxbcs._pytree import Pytree
from jaxbcs.operators.protocol import Diagonal
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.protocol import Image, Quadratic, Scalar
from jaxbcs.priors.spectra import Matrix
from jaxbcs.priors.transforms import Unitary, dct


class SoftCodes(Pytree):
    """B in full, with the image that was coded."""

    W: Matrix
    B: Inexact[Array, "n N"]
    source: Image
    error: Scalar
    penalty: Scalar
    threshold: Scalar

    labels = None

    def nonzeros(self) -> Int[Array, " N"]:
        return (self.B != 0).sum(0)

    def dense(self) -> Inexact[Array, "n N"]:
        return self.B


@dataclass(frozen=True)
class SoftThreshold:
    """sum_j ||W P_j x - b_j||^2 + 2 eta_j ||b_j||_1, over unitary W."""

    grid: PatchGrid
    eta: Float[Array, "*#positions"]
    axis: str | None

    def start(self, x: Image, W: Matrix | None) -> SoftCodes:
        W = jnp.asarray(dct(self.grid.patch), x.dtype) if W is None else Unitary().admit(W.astype(x.dtype))
        return self.code(W, x)

    def update_transform(self, codes: SoftCodes, x: Image) -> Matrix:
        cross = total(matmul(self.grid.extract(x), hermitian(codes.B)), self.axis)
        return Unitary().update(codes.W[None], cross[None], None)[0]  # type: ignore[arg-type]

    def code(self, W: Matrix, x: Image, previous: object = None, iteration: object = None) -> SoftCodes:
        Z, eta = matmul(W, self.grid.extract(x)), jnp.broadcast_to(self.eta, self.grid.positions).ravel()
        kept = squared(Z) > eta**2
        size = jnp.sqrt(jnp.where(kept, squared(Z), 1))
        B = jnp.where(kept, Z * (1 - eta / size), 0)
        error, penalty = squared(Z - B).sum(), 2 * jnp.where(kept, eta * (size - eta), 0).sum()
        return SoftCodes(W, B, x, total(error, self.axis), total(penalty, self.axis), self.eta.mean())

    def quadratic(self, codes: SoftCodes) -> Quadratic:
        G = Diagonal(jnp.asarray(self.grid.coverage(), codes.error.dtype))
        return Quadratic(
            G, G, self.grid.overlap_add(matmul(hermitian(codes.W), codes.B)), codes.source, codes.error
        )

    def penalties(self, codes: SoftCodes) -> tuple[Scalar, Scalar]:
        return jnp.zeros_like(codes.penalty), codes.penalty
