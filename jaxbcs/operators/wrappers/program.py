"""A function as data: its operations apart from the arrays that it closes over."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jaxtyping import Array


@dataclass(frozen=True)
class Program:
    """Traced operations. Two programs are equal if they compute the same, so jit compiles only the first."""

    jaxpr: Jaxpr = field(compare=False, repr=False)
    fingerprint: Hashable = field(repr=False)
    argument: jax.ShapeDtypeStruct
    result: jax.ShapeDtypeStruct

    def __call__(self, arrays: Sequence[Any], x: Array) -> Array:
        return jax.core.eval_jaxpr(self.jaxpr, arrays, x)[0]


def trace(
    function: Callable[[Array], Any], argument: jax.ShapeDtypeStruct
) -> tuple[Program, tuple[Any, ...]]:
    """Returns a function's program, and the arrays to call it with."""
    with jax.default_matmul_precision("highest"):
        # JAX remembers a function's trace, which is stale once the function sees other arrays.
        closed, result = jax.make_jaxpr(lambda x: function(x), return_shape=True)(argument)
    arrays = tuple(array if isinstance(array, jax.Array) else np.array(array) for array in closed.consts)
    return Program(closed.jaxpr, _fingerprint(closed.jaxpr), argument, result), arrays


def _fingerprint(value: Any) -> Hashable:
    """Returns all that matters of a jaxpr, or of a part of one. Its text would leave out nested arrays."""
    if isinstance(value, ClosedJaxpr):
        return _fingerprint(value.jaxpr), _fingerprint([np.asarray(array) for array in value.consts])
    if isinstance(value, Jaxpr):
        numbers: dict[Any, int] = {}

        def names(variables: Sequence[Any]) -> Hashable:
            return tuple(
                (v.aval, _fingerprint(np.asarray(v.val)))
                if isinstance(v, Literal)
                else (v.aval, numbers.setdefault(v, len(numbers)))
                for v in variables
            )

        inputs = names([*value.constvars, *value.invars])
        steps = tuple(
            (step.primitive, names(step.invars), names(step.outvars), _fingerprint([*step.params.items()]))
            for step in value.eqns
        )
        return inputs, steps, names(value.outvars)
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest()
    return tuple(map(_fingerprint, value)) if isinstance(value, tuple | list) else value
