"""An operator of a user's own class."""

import copy
from contextlib import suppress
from typing import Any

import jax
import numpy as np

from jaxbcs._pytree import Pytree, static
from jaxbcs.operators._optional import delegated

LARGE = 1024  # entries: a smaller array costs nothing as a constant


def as_pytree(op: Any) -> Any:
    """Returns the operator in a form that can pass through jit."""
    if not any(leaf is op for leaf in jax.tree.leaves(op)):
        return op
    attributes = getattr(op, "__dict__", {})
    held = {name: value for name, value in attributes.items() if _holds_large_arrays(value)}
    return _Plain(held, op, object())


def _holds_large_arrays(value: Any) -> bool:
    leaves = jax.tree.leaves(value)
    arrays = all(type(leaf) is np.ndarray or isinstance(leaf, jax.Array) for leaf in leaves)
    return arrays and all(a.dtype.kind in "biufc" for a in leaves) and sum(a.size for a in leaves) >= LARGE


class _Plain(Pytree):
    """An operator that is no pytree, with its large arrays as leaves. Each wrapping compiles afresh."""

    held: dict[str, Any]
    op: Any = static()
    identity: object = static()

    def __getattr__(self, name: str) -> Any:
        own = delegated(self, "op", name)
        if not (callable(own) and self.held):
            return own

        def method(*args: Any, **keywords: Any) -> Any:
            # A method that needs its arrays' values, as NumPy does, fails here and runs on the original.
            with suppress(TypeError, IndexError, AttributeError):
                twin = copy.copy(self.op)
                vars(twin).update(self.held)
                return getattr(twin, name)(*args, **keywords)
            return own(*args, **keywords)

        return method
