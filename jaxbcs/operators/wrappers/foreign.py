"""An operator or a sparse matrix of SciPy, PyLops or SigPy, between shaped images and measurements."""

import math
from typing import Any, Self

from jaxtyping import Array, ArrayLike, Inexact

from jaxbcs._pytree import Pytree, static
from jaxbcs.operators._arrays import Shape, check_real, check_shape, inexact
from jaxbcs.operators.wrappers.hosted import Hosted, is_sigpy
from jaxbcs.operators.wrappers.matrices import Matrix, own_matrix


def is_foreign(op: Any) -> bool:
    """Tells by its methods whether this is another library's operator, so that none need be imported."""
    return is_sigpy(op) or hasattr(op, "tocsr") or all(hasattr(op, n) for n in ("matvec", "rmatvec", "shape"))


class Foreign(Pytree):
    """A x, where another library says what A is.

    Attributes:
        product: Takes a flat vector, and whether to apply the adjoint.
        real: Whether images must be real. The adjoint is then the real part of the library's.
    """

    product: Matrix | Hosted
    image_shape: Shape = static()
    data_shape: Shape = static()
    real: bool = static()

    def __init__(self, op: Any, image_shape: Shape | None, real: bool):
        if is_sigpy(op):
            own, data_shape = op.ishape, op.oshape
        else:
            own, data_shape = getattr(op, "dims", op.shape[1:]), getattr(op, "dimsd", op.shape[:1])
        own, data_shape = tuple(map(int, own)), tuple(map(int, data_shape))
        if image_shape is None and len(own) == 1:
            raise ValueError(
                f"this {type(op).__name__} takes a flat vector of {own[0]} pixels: give image_shape= to "
                "reconstruct, or use jaxbcs.as_operator(op, image_shape)"
            )
        if image_shape is not None and math.prod(image_shape) != math.prod(own):
            raise ValueError(
                f"image_shape {image_shape} has {math.prod(image_shape)} pixels, but this "
                f"{type(op).__name__} takes {math.prod(own)}"
            )
        product = own_matrix(op) or Hosted(op, math.prod(data_shape), math.prod(own))
        real = real or (isinstance(product, Hosted) and product.only_real)
        self._set(product=product, image_shape=image_shape or own, data_shape=data_shape, real=real)

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        x = inexact(x)
        check_shape("x", x, self.image_shape)
        if self.real:
            check_real(x)
        return self.product(x.ravel(), adjoint=False).reshape(self.data_shape)

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        y = inexact(y)
        if y.size != math.prod(self.data_shape):
            check_shape("y", y, self.data_shape)
        x = self.product(y.ravel(), adjoint=True).reshape(self.image_shape)
        return x.real if self.real else x

    def measuring(self, shape: Shape) -> Self:
        """Returns the operator with its measurements in this shape, flat or not, if they fill it."""
        return self._replace(data_shape=shape) if math.prod(shape) == math.prod(self.data_shape) else self
