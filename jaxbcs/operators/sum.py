"""The sum of two operators."""

from typing import Any

from jaxtyping import Array, ArrayLike, Bool, Inexact

from jaxbcs.operators._wrapping import only_if
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.mask import Mask


class Sum(Linear):
    """A x = first(x) + second(x). Its A^H A has cross terms, so the terms' fast paths do not apply."""

    first: Any
    second: Any

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        return _added("measurements", self.first.forward(x), self.second.forward(x))

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        return _added("images", self.first.adjoint(y), self.second.adjoint(y))

    def _both_have_masks(self) -> bool:
        return hasattr(self.first, "measured") and hasattr(self.second, "measured")

    @only_if(_both_have_masks)
    def measured(self) -> Bool[Array, "*#data"]:
        return self.first.measured() | self.second.measured()

    @only_if(_both_have_masks)
    def restrict(self, keep: Bool[Array, "*#data"]) -> Linear:
        return Mask.keeping(keep) @ self


def _added(name: str, first: Array, second: Array) -> Array:
    if first.shape != second.shape:
        raise ValueError(
            f"operators whose {name} have shapes {first.shape} and {second.shape} cannot be added: "
            "to keep the measurements of both, use jaxbcs.join"
        )
    return first + second
