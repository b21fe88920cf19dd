"""Any matrix as an operator."""

import math
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Inexact

from jaxbcs._algebra import matmul
from jaxbcs._pytree import static
from jaxbcs.operators._arrays import Shape, check_shape, inexact, lengths, like, nonzero
from jaxbcs.operators.algebra import Linear


class Dense(Linear):
    """A x = matrix @ x.ravel(). A row of zeros measures nothing.

    Args:
        matrix: (measurement, pixel), real or complex; fat, square or tall.
        image_shape: The shape of x.
    """

    matrix: Inexact[Array, "measurement pixel"]
    image_shape: Shape = static()

    def __init__(self, matrix: ArrayLike, image_shape: Sequence[int]):
        self._set(matrix=nonzero("matrix", matrix), image_shape=lengths("image_shape", image_shape))
        if self.matrix.shape[1:] != (pixels := math.prod(self.image_shape),):
            raise ValueError(
                f"matrix has shape {self.matrix.shape}, but image_shape {self.image_shape} "
                f"needs (measurements, {pixels})"
            )

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, " measurement"]:
        x = inexact(x)
        check_shape("x", x, self.image_shape)
        return matmul(like(self.matrix, x), x.ravel())

    def adjoint(self, y: Inexact[ArrayLike, " measurement"]) -> Inexact[Array, "*image"]:
        y = inexact(y)
        check_shape("y", y, self.matrix.shape[:1])
        y = jnp.where(self.measured(), y, 0)
        return matmul(y.conj(), like(self.matrix, y)).conj().reshape(self.image_shape)

    def measured(self) -> Bool[Array, " measurement"]:
        return (self.matrix != 0).any(axis=1)

    def restrict(self, keep: Bool[Array, " measurement"]) -> Self:
        return self._replace(matrix=self.matrix * keep[:, None])
