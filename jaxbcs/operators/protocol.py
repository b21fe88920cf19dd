"""What the solver asks of a sensing operator, and what else it can use."""

from typing import Protocol, runtime_checkable

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxbcs._pytree import Pytree, static


@runtime_checkable
class Operator(Protocol):
    """A linear map A from images to measurements. Make it a pytree whose leaves are its arrays.

    `as_operator` makes one from a function. For a class, only `forward` and `adjoint` are needed.
    The solver also uses any of these that it finds:

    - `normal(x)`: A^H A x, where that is faster than `adjoint(forward(x))`.
    - `diagonal()`: A^H A exactly, as a `Diagonal`. The image update is then in closed form.
    - `preconditioner()`: a `Diagonal` close to A^H A, which speeds up conjugate gradients.
    - `estimate(y)`: a better first image than a multiple of `adjoint(y)`.
    - `measured()`: a boolean array that broadcasts against y, false where y holds no measurement.
    - `restrict(keep)`: the operator that measures only where `keep`, shaped as `measured()`, is true.

    `diagonal` and `preconditioner` may return None, for an instance that has none.
    """

    def forward(self, x: Inexact[Array, "*image"]) -> Inexact[Array, "*data"]:
        """Returns A x."""

    def adjoint(self, y: Inexact[Array, "*data"]) -> Inexact[Array, "*image"]:
        """Returns A^H y, the conjugate adjoint."""


class Diagonal(Pytree):
    """The Hermitian matrix F^H diag(values) F, where F is the unitary FFT along `axes`.

    Attributes:
        values: Real, broadcasting against the image, with frequency zero first (not centred).
        axes: Negative axis numbers. With none, the matrix is diagonal in pixels.
    """

    values: Float[Array, "..."]
    axes: tuple[int, ...] = static(default=())

    def to_basis(self, x: Inexact[Array, "*image"]) -> Inexact[Array, "*image"]:
        """Returns F x."""
        return jnp.fft.fftn(x, axes=self.axes, norm="ortho") if self.axes else x

    def from_basis(self, spectrum: Inexact[Array, "*image"], like: Array) -> Inexact[Array, "*image"]:
        """Returns F^H spectrum, real if `like` is."""
        x = jnp.fft.ifftn(spectrum, axes=self.axes, norm="ortho") if self.axes else spectrum
        return x if jnp.iscomplexobj(like) else x.real

    def __call__(self, x: Inexact[Array, "*image"]) -> Inexact[Array, "*image"]:
        """Returns the product with x."""
        return self.from_basis(self.values.astype(x.real.dtype) * self.to_basis(x), x)


def normal(op: Operator, x: Inexact[Array, "*image"]) -> Inexact[Array, "*image"]:
    """Returns A^H A x by the fastest way that the operator offers."""
    return op.normal(x) if hasattr(op, "normal") else op.adjoint(op.forward(x))
