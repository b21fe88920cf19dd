"""A function as data: its operations apart from the arrays that it closes over.

Nothing here looks inside a jaxpr, whose classes change between JAX's releases.
"""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

LONG_TEXT = 2**16  # a program whose text is longer than this is likely to hold arrays


@dataclass(frozen=True)
class Program:
    """Traced operations. Two programs are equal if they compute the same, so jit compiles only the first."""

    jaxpr: Any = field(compare=False, repr=False)
    argument: jax.ShapeDtypeStruct
    result: jax.ShapeDtypeStruct
    fingerprint: Hashable = field(repr=False, default_factory=object)

    @property
    def convolves(self) -> bool:
        return "conv_general_dilated" in str(self.jaxpr)

    def __call__(self, arrays: Sequence[Any], *xs: Array) -> Array:
        return jax.core.eval_jaxpr(self.jaxpr, arrays, *xs)[0]


def trace(function: Callable[[Array], Any], argument: jax.ShapeDtypeStruct) -> tuple[Program, list[Any]]:
    """Returns a function's program, and the arrays to call it with."""
    if isinstance(function, jax.stages.Wrapped):  # jit would keep its arrays to itself
        function = getattr(function, "__wrapped__", function)
    program, arrays = _trace(function, argument)
    text = _text(program, arrays)
    if (_omits_arrays(text) or len(text) > LONG_TEXT) and "stablehlo.while" not in text:
        with jax.disable_jit():  # opens the jitted functions within, but would unroll loops too
            program, arrays = _trace(function, argument)
        text = _text(program, arrays)
    if not _omits_arrays(text):
        program = replace(program, fingerprint=hashlib.sha256(text.encode()).digest())
    return program, [array if isinstance(array, jax.Array) else np.array(array) for array in arrays]


def _trace(function: Callable[[Array], Any], argument: jax.ShapeDtypeStruct) -> tuple[Program, list[Any]]:
    with jax.default_matmul_precision("highest"):
        # JAX remembers a function's trace, which is stale once the function sees other arrays.
        closed, result = jax.make_jaxpr(lambda x: function(x), return_shape=True)(argument)
    return Program(closed.jaxpr, argument, result), list(closed.consts)


def _text(program: Program, arrays: list[Any]) -> str:
    """Returns the jaxpr, which names the callbacks, and its lowering, which spells out the constants."""
    shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
    with jax.disable_jit(False), jax.log_compiles(False):  # nothing is compiled
        traced = jax.jit(lambda arrays, x: program(arrays, *jax.tree.leaves(x))).trace(
            shapes, program.argument
        )
        return f"{traced.jaxpr}{traced.lower().as_text()}"


def _omits_arrays(text: str) -> bool:
    """Newer JAX leaves large constants out of the text, which then does not say what is computed."""
    return "jax.const" in text
