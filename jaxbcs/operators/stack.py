"""Several slices as one problem."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Inexact

from jaxbcs._pytree import static
from jaxbcs.operators._optional import if_inner_offers
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.protocol import Diagonal, Operator, normal


class Stack(Linear):
    """An operator applied to each slice along the first axis of x and y, so that slices are solved jointly.

    It offers the optional methods that the operator has.

    Args:
        op: One operator, or a list of one per slice, all of the same kind and shapes.
        shared: Whether a single `op` serves every slice. If not, each of its arrays has a leading slice
            axis, as `jax.vmap` makes them. Only such arrays are to be split between devices.
    """

    inner: Any
    shared: bool = static()

    def __init__(self, op: Operator | Sequence[Operator], shared: bool = True):
        if isinstance(op, Operator):
            self._set(inner=op, shared=shared)
        else:
            self._set(inner=_stacked(op), shared=False)

    def forward(self, x: Inexact[ArrayLike, "slice *image"]) -> Inexact[Array, "slice *data"]:
        return self._each(lambda op, x: op.forward(x), "x", x)

    def adjoint(self, y: Inexact[ArrayLike, "slice *data"]) -> Inexact[Array, "slice *image"]:
        x = self._each(lambda op, y: op.adjoint(y), "y", y)
        if not self.shared and hasattr(self, "measured"):
            shape = jax.eval_shape(self.measured).shape
            if len(shape) != np.ndim(y):
                raise ValueError(
                    f"y has shape {np.shape(y)}, but the stacked masks have shape {shape}: "
                    "give each mask as many axes as its slice of y, of length 1 if need be"
                )
        return x

    def normal(self, x: Inexact[ArrayLike, "slice *image"]) -> Inexact[Array, "slice *image"]:
        return self._each(normal, "x", x)

    @if_inner_offers
    def estimate(self, y: Inexact[ArrayLike, "slice *data"]) -> Inexact[Array, "slice *image"]:
        return self._each(lambda op, y: op.estimate(y), "y", y)

    @if_inner_offers
    def diagonal(self) -> Diagonal | None:
        return self._ask(lambda op: op.diagonal())

    @if_inner_offers
    def preconditioner(self) -> Diagonal | None:
        return self._ask(lambda op: op.preconditioner())

    @if_inner_offers
    def measured(self) -> Bool[Array, "..."]:
        return self._ask(lambda op: op.measured())

    @if_inner_offers
    def restrict(self, keep: Bool[Array, "..."]) -> Self:
        return self._replace(inner=self._ask(lambda op, keep: op.restrict(keep), keep))

    def _each(self, method: Callable[[Any, Array], Array], name: str, data: ArrayLike) -> Array:
        if self.shared:
            return jax.vmap(lambda part: method(self.inner, part))(jnp.asarray(data))
        for leaf in jax.tree.leaves(self.inner):
            if np.shape(leaf)[:1] != np.shape(data)[:1]:
                raise ValueError(
                    f"{name} has shape {np.shape(data)}, but an array of op has shape {np.shape(leaf)}: "
                    "their first axes must both count the slices"
                )
        return jax.vmap(method)(self.inner, jnp.asarray(data))

    def _ask(self, method: Callable[..., Any], *per_slice: Array) -> Any:
        return (method if self.shared else jax.vmap(method))(self.inner, *per_slice)


def _stacked(ops: Sequence[Operator]) -> Operator:
    if not isinstance(ops, Sequence) or not ops or not all(isinstance(op, Operator) for op in ops):
        raise ValueError("op must be an operator, with forward and adjoint, or a list of operators")
    layouts = [(jax.tree.structure(op), [np.shape(leaf) for leaf in jax.tree.leaves(op)]) for op in ops]
    for index, layout in enumerate(layouts):
        if layout != layouts[0]:
            raise ValueError(
                f"op[{index}] differs in kind or shapes from op[0]: {type(ops[index]).__name__} with "
                f"arrays {layout[1]}, against {type(ops[0]).__name__} with {layouts[0][1]}"
            )

    def stack(*leaves: Any) -> Any:
        on_host = all(isinstance(leaf, np.ndarray) for leaf in leaves)
        return np.stack(leaves) if on_host else jnp.stack(leaves)

    return jax.tree.map(stack, *ops)
