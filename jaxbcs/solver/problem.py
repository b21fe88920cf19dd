"""The measurements and their operator, checked and made ready for the solver."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool

from jaxbcs._algebra import inner, total, white_noise
from jaxbcs._pytree import Pytree, concrete, static
from jaxbcs.operators.protocol import Diagonal, Operator, normal
from jaxbcs.priors.protocol import Image, Quadratic, Scalar

PAPERS_NU = 1e6
SOUND_BALANCE = 7  # how many times more than the patches the data weigh, on a typical mode


class Spectral(NamedTuple):
    """A^H A, where the operator offers it, and ||A x - y||^2 as a function of x in its basis."""

    diagonal: Diagonal
    misfit: Quadratic


class Fitting(NamedTuple):
    """How the image fits the data. Each update finds the next from products that it makes anyway.

    Attributes:
        misfit: ||A x - y||^2.
        downhill: A^H (y - A x), the misfit's negative gradient. An update in closed form leaves it alone.
        previous_downhill: The same at the previous image, to extrapolate it with x.
    """

    misfit: Scalar
    downhill: Image
    previous_downhill: Image


class Problem(Pytree):
    """y = A x + noise, with what every image update needs of it.

    Attributes:
        spectral: A^H A and the misfit, if the operator has a `diagonal`.
        rough: A `Diagonal` close to A^H A, if the operator offers one.
        axis: The mesh axis along which the slices are split between devices, if they are.
    """

    op: Operator
    y: Array
    spectral: Spectral | None
    rough: Diagonal | None
    axis: str | None = static()

    def __init__(self, op: Operator, y: Array, axis: str | None = None):
        if not (jnp.issubdtype(y.dtype, jnp.inexact) and jnp.finfo(y.dtype).bits >= 32):
            y = y.astype(jnp.float32)
        measured, diagonal = offered(op, "measured"), offered(op, "diagonal")
        self._set(op=op, y=y if measured is None else jnp.where(measured, y, 0), axis=axis)
        if diagonal is None:
            self._set(spectral=None, rough=offered(op, "preconditioner"))
        else:
            spectral = self._spectral(diagonal)
            self._set(spectral=spectral, rough=spectral.diagonal)

    def _spectral(self, diagonal: Diagonal) -> Spectral:
        values, back = diagonal.values.astype(self.y.real.dtype), self.op.adjoint(self.y)
        c = jnp.where(values > 0, diagonal.to_basis(back), 0)  # in A's null space, nu would magnify rounding
        fit = c / jnp.maximum(values, 1e-3 * values.max())  # near the least misfit, to expand about
        misfit = self.misfit(diagonal.from_basis(fit, like=back))
        return Spectral(
            diagonal._replace(values=values), Quadratic(Diagonal(values), Diagonal(values), c, fit, misfit)
        )

    def residual(self, x: Image) -> Array:
        """Returns y - A x where the operator measures, and zero elsewhere."""
        residual, measured = self.y - self.op.forward(x), offered(self.op, "measured")
        return residual if measured is None else jnp.where(measured, residual, 0)

    def misfit(self, x: Image) -> Scalar:
        """Returns ||A x - y||^2."""
        residual = self.residual(x)
        return inner(residual, residual, self.axis)

    def fitting(self, x: Image, previous: Image | None = None) -> Fitting:
        """Returns how x fits the data. The residual comes first: A^H y - A^H A x would cancel."""
        residual = self.residual(x)
        misfit = inner(residual, residual, self.axis)
        downhill = self.op.adjoint(residual).astype(x.dtype)
        return Fitting(
            misfit, downhill, downhill if previous is None else downhill + normal(self.op, x - previous)
        )

    def first_image(self) -> Image:
        """Returns the operator's own estimate, or else the multiple of A^H y that fits the data best."""
        if (estimate := offered(self.op, "estimate", self.y)) is not None:
            return estimate
        x = self.op.adjoint(self.y)
        mapped = self.op.forward(x)
        gain = inner(mapped, mapped, self.axis)
        return x * inner(mapped, self.y, self.axis) / jnp.where(gain > 0, gain, 1)

    def gain(self, like: Image) -> Scalar:
        """Returns a typical eigenvalue of A^H A, sum(lambda^2) / sum(lambda)."""
        noise, mapped = self.probe(like)
        trace = inner(noise, mapped, self.axis)
        return trace * inner(mapped / trace, mapped / trace, self.axis)

    def probe(self, like: Image) -> tuple[Image, Image]:
        """Returns an image of random signs, and A^H A times it. Their inner product estimates the trace."""
        first = 0 if self.axis is None else jax.lax.axis_index(self.axis) * like.size
        noise = white_noise(like.real, first=first).astype(like.dtype)  # however the image is split
        return noise, normal(self.op, noise)

    def sound_nu(self, like: Image, patch_size: int) -> Scalar:
        """Returns the paper's nu where A^H A is a projection, as for one coil on a grid, or else a lower one.

        Any other operator has modes that it barely measures, which the paper's nu would fill with noise.
        """
        lower = SOUND_BALANCE * patch_size / self.gain(like)
        return jnp.where(self.is_projection(), PAPERS_NU, lower)

    def is_projection(self) -> Bool[Array, ""]:
        """Whether A^H A is a projection, so that no sample says anything about the noise in another."""
        if self.spectral is None:
            return jnp.bool_(False)
        values = self.spectral.diagonal.values
        return total(((values != 0) & (values != 1)).any().astype(jnp.int32), self.axis) == 0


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
