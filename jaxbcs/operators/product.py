"""One operator after another."""

from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Inexact

from jaxbcs._algebra import inner
from jaxbcs.operators._arrays import inexact, like
from jaxbcs.operators._wrapping import only_if
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.convolution import Convolution
from jaxbcs.operators.fourier import Fourier
from jaxbcs.operators.mask import Mask
from jaxbcs.operators.protocol import Diagonal, normal
from jaxbcs.operators.scaled import Scaled


class Product(Linear):
    """A x = outer(inner(x)). The measurements are those of `outer`, and so are most of the fast paths."""

    outer: Any
    inner: Any

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        return self.outer.forward(self.inner.forward(x))

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        return self.inner.adjoint(self.outer.adjoint(y))

    def normal(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*image"]:
        return self.inner.adjoint(normal(self.outer, self.inner.forward(x)))

    @only_if(lambda self: hasattr(self.outer, "diagonal"))
    def diagonal(self) -> Diagonal | None:
        return _between(self.inner, self.outer.diagonal())

    @only_if(lambda self: hasattr(self.outer, "preconditioner") or self._weights("preconditioner"))
    def preconditioner(self) -> Diagonal | None:
        """Returns the exact form where there is one. Else a `Mask` on either side counts as its mean."""
        if isinstance(self.outer, Mask):
            return _times_mean(self.inner.preconditioner(), self.outer)
        rough = self.outer.preconditioner()
        exact = _between(self.inner, rough)
        return _times_mean(rough, self.inner) if exact is None and isinstance(self.inner, Mask) else exact

    @only_if(lambda self: hasattr(self.outer, "estimate") or self._weights("estimate"))
    def estimate(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        """Undoes `outer`, then `inner`: by its own estimate, or by the best multiple of its adjoint."""
        y = inexact(y)
        if isinstance(self.outer, Mask):
            between = self.outer.adjoint(y) / jnp.where(
                self.outer.measured(), like(self.outer.diagonal().values, y), 1
            )
        else:
            between = self.outer.estimate(y)
        if hasattr(self.inner, "estimate"):
            return self.inner.estimate(between)
        x = self.inner.adjoint(between)
        mapped = self.inner.forward(x)
        gain = inner(mapped, mapped)
        return x * inner(mapped, between) / jnp.where(gain > 0, gain, 1)

    @only_if(lambda self: hasattr(self.outer, "measured"))
    def measured(self) -> Bool[Array, "*#data"]:
        measured = self.outer.measured()
        return measured & self.inner.measured() if self._weights("measured") else measured

    @only_if(lambda self: hasattr(self.outer, "restrict"))
    def restrict(self, keep: Bool[Array, "*#data"]) -> Self:
        return self._replace(outer=self.outer.restrict(keep))

    def _weights(self, method: str) -> bool:
        """Tells whether `outer` only weights the measurements of an `inner` that has this method."""
        return isinstance(self.outer, Mask) and hasattr(self.inner, method)


def _between(op: Linear, middle: Diagonal | None) -> Diagonal | None:
    """Returns op^H middle op, where that is a `Diagonal` too."""
    if middle is None:
        return None
    if isinstance(op, Product):
        return _between(op.inner, _between(op.outer, middle))
    if isinstance(op, Scaled):
        return op.scale(_between(op.inner, middle))
    if not isinstance(op, Convolution | Mask | Fourier):
        return None
    own, values = op.diagonal(), middle.values
    if isinstance(op, Fourier) and not middle.axes:  # the pixels of its output are its frequencies, centred
        values = jnp.fft.ifftshift(values, [axis for axis in own.axes if -axis <= values.ndim])
    elif isinstance(op, Fourier) or own.axes != middle.axes:
        return None
    return Diagonal(own.values * values, own.axes)


def _times_mean(matrix: Diagonal | None, mask: Mask) -> Diagonal | None:
    return matrix and Diagonal(matrix.values * mask.diagonal().values.mean(), matrix.axes)
