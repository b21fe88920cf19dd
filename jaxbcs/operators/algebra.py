"""The arithmetic of operators: `A @ B`, `A + B`, `A - B` and `c * A`."""

from typing import TYPE_CHECKING, Any

from jaxtyping import Array, ArrayLike, Inexact

from jaxbcs._pytree import Pytree


class Linear(Pytree):
    """The base class of the built-in operators, and of what `as_operator` returns.

    The other operand may be anything that `as_operator` takes without a shape. The results are `Linear`
    themselves, which is why their modules are imported late.
    """

    __array_ufunc__ = None  # or NumPy would take `np.float32(2) * op` for a product of arrays

    if TYPE_CHECKING:

        def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]: ...

        def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]: ...

    def __matmul__(self, other: Any) -> "Linear":
        from jaxbcs.operators.product import Product

        return Product(self, _operand(other))

    def __rmatmul__(self, other: Any) -> "Linear":
        return _operand(other) @ self

    def __add__(self, other: Any) -> "Linear":
        from jaxbcs.operators.sum import Sum

        return Sum(self, _operand(other))

    def __radd__(self, other: Any) -> "Linear":
        starts_a_sum = isinstance(other, int) and other == 0
        return self if starts_a_sum else _operand(other) + self

    def __sub__(self, other: Any) -> "Linear":
        return self + -_operand(other)

    def __rsub__(self, other: Any) -> "Linear":
        return _operand(other) - self

    def __mul__(self, factor: ArrayLike) -> "Linear":
        from jaxbcs.operators.scaled import Scaled

        return Scaled(factor, self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Linear":
        return self * (1 / divisor)

    def __neg__(self) -> "Linear":
        return self * -1


def _operand(other: Any) -> Linear:
    from jaxbcs.operators.conversion import as_operator

    if hasattr(other, "__array__") or isinstance(other, int | float | complex):
        raise TypeError(
            "an operator combines only with operators: apply it to an image with op.forward(x), "
            "or turn an array into one with jaxbcs.Dense or jaxbcs.Mask"
        )
    return as_operator(other)
