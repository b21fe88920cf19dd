"""Operators built on others, which offer an optional method only when those allow it."""

from collections.abc import Callable
from types import MethodType
from typing import Any

Method = Callable[..., Any]


def only_if(condition: Callable[[Any], bool]) -> Callable[[Method], Any]:
    """Hides a method, from `hasattr` too, unless the condition holds of `self`."""

    def hide(method: Method) -> Any:
        def bound(self: Any) -> Method:
            if not condition(self):
                raise AttributeError(f"the parts of this {type(self).__name__} offer no {method.__name__}")
            return MethodType(method, self)

        return property(bound, doc=method.__doc__)

    return hide


def if_inner_offers(method: Method) -> Any:
    """Hides a method unless `self.inner` has one of the same name."""
    return only_if(lambda self: hasattr(self.inner, method.__name__))(method)


def delegated(wrapper: Any, field: str, name: str) -> Any:
    """Returns a public attribute of the operator that a wrapper holds in this field."""
    if name == field or name.startswith("_"):
        raise AttributeError(name)
    return getattr(getattr(wrapper, field), name)
