"""Operators built on another, which offer an optional method only when that one does."""

from collections.abc import Callable
from types import MethodType
from typing import Any


def if_inner_offers(method: Callable[..., Any]) -> Any:
    """Hides a method, from `hasattr` too, unless `self.inner` has one of the same name."""

    def bound(self: Any) -> Callable[..., Any]:
        getattr(self.inner, method.__name__)
        return MethodType(method, self)

    return property(bound, doc=method.__doc__)
