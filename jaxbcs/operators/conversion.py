"""From whatever a user gives as `op` to an operator that can pass through jit."""

from collections.abc import Sequence
from typing import Any

import jax

from jaxbcs._pytree import Pytree, static
from jaxbcs.operators.protocol import Operator


class _Constant(Pytree):
    """An operator that is no pytree, as a constant of the program. Each wrapping compiles afresh."""

    op: Any = static()
    identity: object = static()

    def __getattr__(self, name: str) -> Any:
        if name == "op" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.op, name)


def as_operator(op: Any, image_shape: Sequence[int] | None = None) -> Operator:
    """Returns the operator in a form that can pass through jit."""
    if not (hasattr(op, "forward") and hasattr(op, "adjoint")):
        raise TypeError(
            f"op must have forward and adjoint methods, as jaxbcs.Fourier(mask) has; got {type(op)}"
        )
    if image_shape is not None:
        raise ValueError("image_shape cannot be given with op, which describes the measurements itself")
    return _Constant(op, object()) if any(leaf is op for leaf in jax.tree.leaves(op)) else op  # type: ignore[return-value]
