"""From whatever a user gives as `op` to an operator that can pass through jit, and be combined."""

from collections.abc import Sequence
from typing import Any, Self

import jax
from jaxtyping import Array, ArrayLike, Bool, Inexact

from jaxbcs._pytree import Pytree, static
from jaxbcs.operators._arrays import inexact, lengths
from jaxbcs.operators._wrapping import if_inner_offers
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.function import Function
from jaxbcs.operators.hosted import Hosted, is_foreign


def as_operator(op: Any, image_shape: Sequence[int] | None = None, *, real: bool = False) -> Linear:
    """Returns an operator that the solver takes, and that combines with others by `@`, `+`, `-` and `*`.

    Args:
        op: One of these:
            A linear function of the image, written with `jax.numpy`. Its adjoint is derived. The arrays
            that it closes over become the operator's leaves, so new values do not recompile.
            A SciPy or PyLops `LinearOperator`, or a SigPy `Linop`. It runs on the host, in NumPy.
            An object with `forward` and `adjoint` methods.
        image_shape: The image's shape, for a function, and for another library's operator on flat vectors.
        real: Whether the image must be real, even if its measurements are complex. A function then need
            only be linear for real images.

    Raises:
        ValueError: The function is not linear, or the shape is missing or does not fit.

    >>> import jaxbcs, numpy as np
    >>> gain = np.linspace(1, 2, 4)[:, None]
    >>> binning = jaxbcs.as_operator(lambda x: gain * (x[::2] + x[1::2]), (8, 8))
    >>> binning.adjoint(binning.forward(np.ones((8, 8)))).shape
    (8, 8)
    """
    shape = None if image_shape is None else lengths("image_shape", image_shape)
    if describes_itself(op):
        if shape is not None or real:
            name = "real" if real else "image_shape"
            raise ValueError(f"{name} cannot be given with op, which describes the measurements itself")
        return op if isinstance(op, Linear) else Adopted(op)
    if is_foreign(op):
        return Hosted(op, shape, real)
    if not callable(op) or isinstance(op, type):
        raise TypeError(
            "op must have forward and adjoint methods, as jaxbcs.Fourier(mask) has, or be a linear function "
            f"or an operator of SciPy, PyLops or SigPy; got {type(op)}. For a matrix, use jaxbcs.Dense"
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


class Adopted(Linear):
    """A user's own operator, with all the methods that it has, and with the arithmetic of ours."""

    inner: Any

    def __init__(self, op: Any):
        is_pytree = not any(leaf is op for leaf in jax.tree.leaves(op))
        self._set(inner=op if is_pytree else _Constant(op, object()))

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        return self.inner.forward(inexact(x))

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        return self.inner.adjoint(inexact(y))

    @if_inner_offers
    def restrict(self, keep: Bool[Array, "*#data"]) -> Self:
        return type(self)(self.inner.restrict(keep))

    def __getattr__(self, name: str) -> Any:
        return _delegated(self, "inner", name)


class _Constant(Pytree):
    """An operator that is no pytree, as a constant of the program. Each wrapping compiles afresh."""

    op: Any = static()
    identity: object = static()

    def __getattr__(self, name: str) -> Any:
        return _delegated(self, "op", name)


def _delegated(wrapper: Pytree, field: str, name: str) -> Any:
    if name == field or name.startswith("_"):
        raise AttributeError(name)
    return getattr(getattr(wrapper, field), name)
