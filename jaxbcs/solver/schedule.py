"""Weights that change from one iteration to the next."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxbcs._pytree import Pytree, static

Tree = TypeVar("Tree")


class Function(Pytree):
    """A schedule as optax makes them: a function of the iteration, counted from 0."""

    function: Callable[[Any], ArrayLike] = static()

    def __call__(self, iteration: Int[Array, ""]) -> Array:
        return jnp.asarray(self.function(iteration))


class Table(Pytree):
    """A schedule as data, so that another one needs no compiling. The last value holds from there on."""

    values: Float[ArrayLike, "iteration ..."]
    first: Int[ArrayLike, ""] = 0

    def __call__(self, iteration: Int[Array, ""]) -> Array:
        return jnp.take(self.values, jnp.maximum(iteration - self.first, 0), axis=0, mode="clip")


def evaluate(tree: Tree, iteration: Int[Array, ""]) -> Tree:
    """Replaces each schedule in a pytree by its value."""
    return jax.tree.map(lambda leaf: leaf(iteration) if callable(leaf) else leaf, tree, is_leaf=_is_schedule)


def tabulate(tree: Tree, first: Int[ArrayLike, ""], count: int) -> Tree:
    """Replaces each `Function` in a pytree by a `Table` of its values over so many iterations."""

    def table(leaf: Any) -> Any:
        if not isinstance(leaf, Function):
            return leaf
        values = jax.vmap(leaf)(jnp.arange(max(count, 1)) + first)
        return Table(values.astype(jax.dtypes.canonicalize_dtype(float)), jnp.int32(first))

    return jax.tree.map(table, tree, is_leaf=_is_schedule)


def _is_schedule(node: Any) -> bool:
    return isinstance(node, Function | Table)
