"""The measurements and their operator, checked and made ready for the solver."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxbcs._algebra import inner, total
from jaxbcs._pytree import concrete
from jaxbcs.operators.protocol import Diagonal, Operator, normal
from jaxbcs.priors.protocol import Image, Quadratic, Scalar

PAPERS_NU = 1e6
SOUND_BALANCE = 7  # how many times more than the patches the data weigh, on a typical mode


class Spectral(NamedTuple):
    """A^H A, where the operator offers it, and ||A x - y||^2 as a function of x in its basis."""

    diagonal: Diagonal
    misfit: Quadratic


class Problem:
    """y = A x + noise, with what every image update needs of it. It lives while a program is traced.

    Attributes:
        axis: The mesh axis along which the slices are split between devices, if they are.
    """

    def __init__(self, op: Operator, y: Array, axis: str | None = None):
        y = (
            y
            if jnp.issubdtype(y.dtype, jnp.inexact) and jnp.finfo(y.dtype).bits >= 32
            else y.astype(jnp.float32)
        )
        measured, diagonal = offered(op, "measured"), offered(op, "diagonal")
        self.op, self.y, self.axis = op, y if measured is None else jnp.where(measured, y, 0), axis
        self.spectral = None if diagonal is None else self._spectral(diagonal)

    def _spectral(self, diagonal: Diagonal) -> Spectral:
        values, back = diagonal.values.astype(self.y.real.dtype), self.op.adjoint(self.y)
        c = jnp.where(values > 0, diagonal.to_basis(back), 0)  # in A's null space, nu would magnify rounding
        fit = c / jnp.maximum(values, 1e-3 * values.max())  # near the least misfit, to expand about
        misfit = self.misfit(diagonal.from_basis(fit, like=back))
        return Spectral(
            diagonal._replace(values=values), Quadratic(Diagonal(values), Diagonal(values), c, fit, misfit)
        )

    def misfit(self, x: Image) -> Scalar:
        """Returns ||A x - y||^2."""
        residual = self.op.forward(x) - self.y
        return inner(residual, residual, self.axis)

    def first_image(self) -> Image:
        """Returns the operator's own estimate, or else the multiple of A^H y that fits the data best."""
        if (estimate := offered(self.op, "estimate", self.y)) is not None:
            return estimate
        x = self.op.adjoint(self.y)
        mapped = self.op.forward(x)
        gain = inner(mapped, mapped, self.axis)
        return x * inner(mapped, self.y, self.axis) / jnp.where(gain > 0, gain, 1)

    def gain(self, like: Image) -> Scalar:
        """Returns a typical eigenvalue of A^H A, sum(lambda^2) / sum(lambda), as one noise image shows it."""
        first = 0 if self.axis is None else jax.lax.axis_index(self.axis) * like.size
        pixel = (jnp.arange(like.size) + first).astype(jnp.uint32)
        for odd in (0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35):  # a hash: the same noise however the image is split
            pixel = (pixel ^ pixel >> 15) * np.uint32(odd)
        noise = jnp.where(pixel >> 31, 1, -1).astype(like.dtype).reshape(like.shape)
        mapped = normal(self.op, noise)
        trace = inner(noise, mapped, self.axis)
        return trace * inner(mapped / trace, mapped / trace, self.axis)

    def sound_nu(self, like: Image, patch_size: int) -> Scalar:
        """Returns the paper's nu where A only picks samples, as for one coil on a grid, and else a lower one.

        Any other operator has modes that it barely measures, which the paper's nu would fill with noise.
        """
        lower = SOUND_BALANCE * patch_size / self.gain(like)
        if self.spectral is None:
            return lower
        values = self.spectral.diagonal.values
        picks = total(((values != 0) & (values != 1)).any().astype(jnp.int32), self.axis) == 0
        return jnp.where(picks, PAPERS_NU, lower)


def offered(op: Operator, method: str, *args: Any) -> Any:
    """Calls one of the protocol's optional methods. Returns None if the operator lacks it."""
    return getattr(op, method)(*args) if hasattr(op, method) else None


def check_finite(name: str, values: ArrayLike | None, where: ArrayLike | None = None) -> None:
    """Raises ValueError if values that are not traced hold NaN or infinity."""
    known, relevant = concrete(0 if values is None else values), concrete(True if where is None else where)
    if known is None or relevant is None or np.isfinite(known).all():
        return
    if (bad := ~np.isfinite(known) & relevant).any():
        first = tuple(np.argwhere(bad)[0].tolist())
        raise ValueError(
            f"{name} holds {bad.sum()} NaN or infinite values, the first at {first}: mend or mask them"
        )
