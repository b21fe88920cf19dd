"""Samples of the pixels themselves: inpainting and denoising."""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Inexact, Shaped

from jaxbcs.operators._arrays import check_broadcasts, inexact, restricted, sampling_mask, weighted
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.protocol import Diagonal


class Mask(Linear):
    """A x = mask * x. The data y are the image with zeros for its missing pixels.

    Args:
        mask: True where a pixel is known; true everywhere for denoising. Real numbers act as weights.
            It broadcasts against x.
    """

    mask: Shaped[Array, "*#image"]
    _only_weights = True

    def __init__(self, mask: ArrayLike):
        self._set(mask=sampling_mask(mask))

    @classmethod
    def keeping(cls, keep: Bool[Array, "*#image"]) -> Self:
        """Returns the mask that restricts another operator. Unlike a user's, it may be empty."""
        return object.__new__(cls)._replace(mask=keep)

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*image"]:
        return self._apply("x", inexact(x))

    def adjoint(self, y: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*image"]:
        return self._apply("y", inexact(y))

    def diagonal(self) -> Diagonal:
        return Diagonal(jnp.asarray(self.mask, float) ** 2)

    def measured(self) -> Bool[Array, "*#image"]:
        return self.mask != 0

    def restrict(self, keep: Bool[Array, "*#image"]) -> Self:
        return self._replace(mask=restricted(self.mask, keep))

    def _around(self, middle: Diagonal) -> Diagonal | None:
        return None if middle.axes else Diagonal(self.diagonal().values * middle.values)

    def _apply(self, name: str, data: Array) -> Array:
        check_broadcasts("mask", self.mask.shape, name, data.shape)
        return weighted(self.mask, data)
