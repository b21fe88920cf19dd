"""An operator times a number."""

from typing import Any, Self

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Inexact

from jaxbcs._algebra import squared
from jaxbcs._pytree import concrete
from jaxbcs.operators._arrays import as_array, inexact, like
from jaxbcs.operators._wrapping import if_inner_offers
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.protocol import Diagonal, normal


class Scaled(Linear):
    """A x = factor * inner(x). It offers all that `inner` does."""

    factor: Inexact[Array, ""]
    inner: Any

    def __init__(self, factor: ArrayLike, inner: Linear):
        number = as_array(factor)
        if number.ndim or number.dtype.kind not in "iufc":
            raise TypeError(
                "an operator can be multiplied only by a number: compose two operators with A @ B, "
                "and weight the measurements with jaxbcs.Mask(weights) @ A"
            )
        if (known := concrete(number)) is not None and not 0 < abs(known) < np.inf:
            raise ValueError(f"an operator's factor must be finite and not zero, but it is {factor}")
        self._set(factor=number * 1.0, inner=inner)

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        y = self.inner.forward(x)
        return like(self.factor, y) * y

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        y = inexact(y)
        return self.inner.adjoint(like(self.factor, y).conj() * y)

    def normal(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*image"]:
        product = normal(self.inner, inexact(x))
        return squared(like(self.factor, product)) * product

    @if_inner_offers
    def diagonal(self) -> Diagonal | None:
        return self.scale(self.inner.diagonal())

    @if_inner_offers
    def preconditioner(self) -> Diagonal | None:
        return self.scale(self.inner.preconditioner())

    @if_inner_offers
    def estimate(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        y = inexact(y)
        return self.inner.estimate(y / like(self.factor, y))

    @if_inner_offers
    def measured(self) -> Bool[Array, "*#data"]:
        return self.inner.measured()

    @if_inner_offers
    def restrict(self, keep: Bool[Array, "*#data"]) -> Self:
        return self._replace(inner=self.inner.restrict(keep))

    def scale(self, matrix: Diagonal | None) -> Diagonal | None:
        """Returns |factor|^2 times the matrix, if there is one."""
        return matrix and Diagonal(squared(like(self.factor, matrix.values)) * matrix.values, matrix.axes)
