"""Telling what kind of thing a user gave as an operator."""

from typing import Any

from jaxbcs.operators._arrays import Shape
from jaxbcs.operators.wrappers.classes import as_pytree
from jaxbcs.operators.wrappers.foreign import Foreign, is_foreign
from jaxbcs.operators.wrappers.function import Function


def wrapped(op: Any, shape: Shape | None = None, real: bool = False) -> Any:
    """Returns a pytree with `forward` and `adjoint`. The arguments are those of `as_operator`."""
    if describes_itself(op):
        if shape is not None or real:
            name = "real" if real else "image_shape"
            raise ValueError(f"{name} cannot be given with op, which describes the measurements itself")
        return as_pytree(op)
    if is_foreign(op):
        return Foreign(op, shape, real)
    if not callable(op) or isinstance(op, type):
        raise TypeError(
            "op must have forward and adjoint methods, as jaxbcs.Fourier(mask) has, or be a linear function "
            f"or an operator of SciPy, PyLops or SigPy; got {type(op)}. For a dense matrix, use jaxbcs.Dense"
        )
    if shape is None:
        raise ValueError(
            "a function needs the shape of its image: give image_shape= to reconstruct, "
            "or use jaxbcs.as_operator(function, image_shape)"
        )
    return Function(op, shape, real)


def describes_itself(op: Any) -> bool:
    """Tells whether this has an operator's two methods, and so needs no image shape."""
    return hasattr(op, "forward") and hasattr(op, "adjoint") and not isinstance(op, type)
