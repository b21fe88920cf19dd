"""Packages that import their public names on first use, so that `jaxbcs --help` need not wait for JAX."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def on_first_use(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Returns the `__getattr__` and `__dir__` of a package whose public names are in its `_public` module."""
    namespace = vars(sys.modules[package])

    def load() -> None:
        public = import_module(f"{package}._public")
        for name in ("__all__", *public.__all__):
            namespace.setdefault(name, getattr(public, name))

    def attribute(name: str) -> Any:
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        if name == "__all__" or not name.startswith("_"):
            load()
        if name not in namespace:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return namespace[name]

    def names() -> list[str]:
        load()
        return sorted(namespace)

    return attribute, names
