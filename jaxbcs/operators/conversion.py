"""From whatever a user gives as `op` to an operator that can pass through jit, and be combined."""

from collections.abc import Sequence
from typing import Any

from jaxbcs.operators._arrays import Shape, lengths
from jaxbcs.operators.algebra import Adopted, Linear
from jaxbcs.operators.wrappers.foreign import Foreign
from jaxbcs.operators.wrappers.kinds import wrapped


def as_operator(op: Any, image_shape: Sequence[int] | None = None, *, real: bool = False) -> Linear:
    """Returns an operator that the solver takes, and that combines with others by `@`, `+`, `-` and `*`.

    Args:
        op: One of these:
            A linear function of the image, written with `jax.numpy`. Its adjoint is derived. The arrays
            that it closes over become the operator's leaves, so new values do not recompile.
            A SciPy sparse matrix, bare or from `aslinearoperator`. It is copied into JAX arrays.
            Any other SciPy or PyLops `LinearOperator`, or a SigPy `Linop`. It runs on the host, in NumPy.
            An object with `forward` and `adjoint` methods.
        image_shape: The image's shape, for a function, and for another library's operator on flat vectors.
        real: Whether the image must be real, even if its measurements are complex.

    Raises:
        ValueError: The function is not linear, or the shape is missing or does not fit.

    >>> import jaxbcs, numpy as np
    >>> gain = np.linspace(1, 2, 4)[:, None]
    >>> binning = jaxbcs.as_operator(lambda x: gain * (x[::2] + x[1::2]), (8, 8))
    >>> binning.adjoint(binning.forward(np.ones((8, 8)))).shape
    (8, 8)
    """
    shape = None if image_shape is None else lengths("image_shape", image_shape)
    op = wrapped(op, shape, real)
    return op if isinstance(op, Linear) else Adopted(op)


def measuring(op: Linear, shape: Shape) -> Linear:
    """Returns another library's operator with its measurements in this shape, and any other as it is."""
    if isinstance(op, Adopted) and isinstance(op.inner, Foreign):
        return Adopted(op.inner.measuring(shape))
    return op
