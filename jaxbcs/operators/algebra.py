"""What the built-in operators have in common."""

from jaxbcs._pytree import Pytree


class Linear(Pytree):
    """The base class of the built-in operators."""
