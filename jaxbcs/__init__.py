"""Blind compressed sensing in JAX."""

from typing import TYPE_CHECKING

from jaxbcs._lazy import on_first_use

if TYPE_CHECKING:
    from jaxbcs._public import *  # noqa: F403
else:
    __getattr__, __dir__ = on_first_use(__name__)
