"""The arithmetic of operators: `A @ B`, `A + B`, `A - B` and `c * A`, each of which is `Linear` again."""

from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Inexact

from jaxbcs._algebra import inner, squared
from jaxbcs._pytree import Pytree, concrete
from jaxbcs.operators._arrays import as_array, inexact, like
from jaxbcs.operators._optional import delegated, if_inner_offers, only_if
from jaxbcs.operators.protocol import Diagonal, normal
from jaxbcs.operators.wrappers.classes import as_pytree
from jaxbcs.operators.wrappers.kinds import wrapped


class Linear(Pytree):
    """The base class of the built-in operators, and of what `as_operator` returns.

    The other operand may be anything that `as_operator` takes without a shape.
    """

    __array_ufunc__ = None  # or NumPy would take `np.float32(2) * op` for a product of arrays
    _only_weights = False  # whether it multiplies each entry by a real number, as a `Mask` does

    if TYPE_CHECKING:

        def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]: ...

        def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]: ...

    def __matmul__(self, other: Any) -> "Linear":
        return Product(self, _operand(other))

    def __rmatmul__(self, other: Any) -> "Linear":
        return _operand(other) @ self

    def __add__(self, other: Any) -> "Linear":
        return Sum(self, _operand(other))

    def __radd__(self, other: Any) -> "Linear":
        starts_a_sum = isinstance(other, int) and other == 0
        return self if starts_a_sum else _operand(other) + self

    def __sub__(self, other: Any) -> "Linear":
        return self + -_operand(other)

    def __rsub__(self, other: Any) -> "Linear":
        return _operand(other) - self

    def __mul__(self, factor: ArrayLike) -> "Linear":
        return Scaled(factor, self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Linear":
        return self * (1 / divisor)

    def __neg__(self) -> "Linear":
        return self * -1

    def _around(self, middle: Diagonal) -> Diagonal | None:
        """Returns A^H middle A, where that is a `Diagonal` too."""
        return None


class Adopted(Linear):
    """A user's operator, with all the methods that it has, and with the arithmetic of ours."""

    inner: Any

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        return self.inner.forward(inexact(x))

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        return self.inner.adjoint(inexact(y))

    @if_inner_offers
    def restrict(self, keep: Bool[Array, "*#data"]) -> Self:
        return type(self)(as_pytree(self.inner.restrict(keep)))

    def __getattr__(self, name: str) -> Any:
        return delegated(self, "inner", name)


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
        return self._scale(self.inner.diagonal())

    @if_inner_offers
    def preconditioner(self) -> Diagonal | None:
        return self._scale(self.inner.preconditioner())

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

    def _around(self, middle: Diagonal) -> Diagonal | None:
        return self._scale(self.inner._around(middle))

    def _scale(self, matrix: Diagonal | None) -> Diagonal | None:
        """Returns |factor|^2 times the matrix, if there is one."""
        return matrix and Diagonal(squared(like(self.factor, matrix.values)) * matrix.values, matrix.axes)


class Sum(Linear):
    """A x = first(x) + second(x). Its A^H A has cross terms, so the terms' fast paths do not apply."""

    first: Any
    second: Any
    keep: Bool[Array, "*#data"] | None = None

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        return self._kept(_added("measurements", self.first.forward(x), self.second.forward(x)))

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        y = self._kept(inexact(y))
        return _added("images", self.first.adjoint(y), self.second.adjoint(y))

    def _both_have_masks(self) -> bool:
        return hasattr(self.first, "measured") and hasattr(self.second, "measured")

    @only_if(_both_have_masks)
    def measured(self) -> Bool[Array, "*#data"]:
        return self._kept(self.first.measured() | self.second.measured())

    @only_if(_both_have_masks)
    def restrict(self, keep: Bool[Array, "*#data"]) -> Self:
        return self._replace(keep=self._kept(keep))

    def _kept(self, data: Array) -> Array:
        return data if self.keep is None else jnp.where(self.keep, data, jnp.zeros((), data.dtype))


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
        if self.outer._only_weights:
            return _times_mean(self.inner.preconditioner(), self.outer)
        rough = self.outer.preconditioner()
        exact = _between(self.inner, rough)
        return _times_mean(rough, self.inner) if exact is None and self.inner._only_weights else exact

    @only_if(lambda self: hasattr(self.outer, "estimate") or self._weights("estimate"))
    def estimate(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        """Undoes `outer`, then `inner`: by its own estimate, or by the best multiple of its adjoint."""
        y = inexact(y)
        if self.outer._only_weights:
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

    def _around(self, middle: Diagonal) -> Diagonal | None:
        return _between(self.inner, self.outer._around(middle))

    def _weights(self, method: str) -> bool:
        """Tells whether `outer` only weights the measurements of an `inner` that has this method."""
        return self.outer._only_weights and hasattr(self.inner, method)


def _operand(other: Any) -> Linear:
    if hasattr(other, "__array__") or isinstance(other, int | float | complex):
        raise TypeError(
            "an operator combines only with operators: apply it to an image with op.forward(x), "
            "or turn an array into one with jaxbcs.Dense or jaxbcs.Mask"
        )
    return other if isinstance(other, Linear) else Adopted(wrapped(other))


def _added(name: str, first: Array, second: Array) -> Array:
    if first.shape != second.shape:
        raise ValueError(
            f"operators whose {name} have shapes {first.shape} and {second.shape} cannot be added: "
            "to keep the measurements of both, use jaxbcs.join"
        )
    return first + second


def _between(op: Linear, middle: Diagonal | None) -> Diagonal | None:
    return middle and op._around(middle)


def _times_mean(matrix: Diagonal | None, mask: Any) -> Diagonal | None:
    return matrix and Diagonal(matrix.values * mask.diagonal().values.mean(), matrix.axes)
