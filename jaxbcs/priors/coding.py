"""The two rules for sparse coding: keep the s largest coefficients, or all that reach eta."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import total
from jaxbcs._pytree import Pytree
from jaxbcs.patches import loops
from jaxbcs.patches.codes import Codes, Coefficients, nonzeros
from jaxbcs.priors.protocol import Scalar


class PatchCodes(Pytree):
    """B, with the squared norm of what it leaves out and the magnitude at which it cuts."""

    B: Codes
    error: Scalar
    threshold: Scalar

    @property
    def W(self) -> Inexact[Array, "... n n"]:
        return self.B.Z.W[..., 0, :, :] if self.labels is None else self.B.Z.W

    @property
    def labels(self) -> Int[Array, "*positions"] | None:
        return self.B.Z.labels

    def nonzeros(self) -> Int[Array, "*positions"]:
        return nonzeros(self.B.support)

    def dense(self) -> Inexact[Array, "n N"]:
        return self.B.dense()


class KeepLargest(NamedTuple):
    """The constraint ||B||_0 <= s, where s is `sparsity` times the number of entries of B, rounded."""

    sparsity: Scalar

    def code(self, Z: Coefficients, last_threshold: Scalar, axis: str | None) -> PatchCodes:
        entries = total(jnp.int32(Z.grid.size * Z.grid.count), axis)
        s = jnp.clip(jnp.round(self.sparsity * entries).astype(jnp.int32), 1, entries)
        support, error, threshold = loops.keep_largest(
            Z, jnp.where(self.sparsity < 1, s, entries), last_threshold, axis
        )
        valid = (self.sparsity > 0) & (self.sparsity <= 1)  # a traced value has escaped the checks
        return PatchCodes(Codes(Z, support), jnp.where(valid, error, jnp.nan), threshold)

    def penalty(self, codes: PatchCodes, axis: str | None) -> Scalar:
        return jnp.zeros_like(codes.error)


class KeepAbove(NamedTuple):
    """The penalty sum_j eta_j^2 ||b_j||_0."""

    eta: Float[Array, "*#positions"]

    def code(self, Z: Coefficients, last_threshold: Scalar, axis: str | None) -> PatchCodes:
        support, error = loops.keep_above(Z, self.eta)
        return PatchCodes(
            Codes(Z, support), total(error, axis), total(self.eta.mean(), axis) / total(jnp.int32(1), axis)
        )

    def penalty(self, codes: PatchCodes, axis: str | None) -> Scalar:
        return total((self.eta**2 * codes.nonzeros()).sum(), axis)
