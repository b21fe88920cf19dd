"""An operator of a user's own class."""

from typing import Any

import jax

from jaxbcs._pytree import Pytree, static
from jaxbcs.operators._optional import delegated


def as_pytree(op: Any) -> Any:
    """Returns the operator in a form that can pass through jit."""
    return _Constant(op, object()) if any(leaf is op for leaf in jax.tree.leaves(op)) else op


class _Constant(Pytree):
    """An operator that is no pytree, as a constant of the program. Each wrapping compiles afresh."""

    op: Any = static()
    identity: object = static()

    def __getattr__(self, name: str) -> Any:
        return delegated(self, "op", name)
