"""The base class of everything that passes through jit: an immutable dataclass that is a pytree."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Self, dataclass_transform

import jax
import numpy as np


def static(**options: Any) -> Any:
    """Declares a field that is part of the compiled program, such as a shape."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field, static))
class Pytree:
    """Subclasses are frozen dataclasses whose fields are leaves, unless declared `static`.

    JAX rebuilds a pytree around tracers, `in_axes` numbers and other stand-ins. Rebuilding skips
    `__init__`, so a constructor is free to check and convert what a user gives it.
    """

    def __init_subclass__(cls) -> None:
        dataclass: Any = dataclasses.dataclass(frozen=True, eq=False, init="__init__" not in vars(cls))(cls)
        fixed = [field.name for field in dataclasses.fields(dataclass) if field.metadata.get("static")]
        leaves = [field.name for field in dataclasses.fields(dataclass) if field.name not in fixed]

        def flatten(node: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in leaves]
            return children, tuple(getattr(node, name) for name in fixed)

        def unflatten(constants: tuple[Any, ...], children: Iterable[Any]) -> Pytree:
            node = object.__new__(cls)
            node._set(**dict(zip([*fixed, *leaves], [*constants, *children], strict=True)))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def _set(self, **fields: Any) -> None:
        """Assigns fields. For constructors only."""
        vars(self).update(fields)

    def _replace(self, **fields: Any) -> Self:
        """Returns a copy with these fields changed, unchecked."""
        copy = object.__new__(type(self))
        copy._set(**(vars(self) | fields))
        return copy


def concrete(value: Any) -> np.ndarray | None:
    """Returns the value as a NumPy array, or None if it is traced or lies partly on other hosts."""
    unknown = isinstance(value, jax.core.Tracer) or not getattr(value, "is_fully_addressable", True)
    return None if unknown else np.asarray(value)
