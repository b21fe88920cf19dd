"""Samples of the Fourier transform on a grid: single-coil Cartesian MRI."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Inexact, Shaped

from jaxbcs._pytree import static
from jaxbcs.operators._arrays import (
    Shape,
    as_complex,
    check_broadcasts,
    like,
    restricted,
    sampling_mask,
    weighted,
)
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.fft.convolve import convolve
from jaxbcs.operators.protocol import Diagonal


class Fourier(Linear):
    """A x = mask * F x, for the centred, unitary FFT F. The data y are the zero-filled grid.

    Args:
        mask: True where k-space is measured, with frequency zero at index N // 2. Real numbers act as
            weights, and can be differentiated. It broadcasts against x: a mask of whole rows may have
            the shape (y, 1), which spares `normal` the FFT along them.
        ndim: How many of the last axes are transformed; by default, as many as the mask has.
            `Fourier(masks, ndim=2)` has a mask for each slice or frame.
    """

    mask: Shaped[Array, "*#image"]
    ndim: int | None = static()

    def __init__(self, mask: ArrayLike, ndim: int | None = None):
        self._set(mask=sampling_mask(mask), ndim=ndim)
        if ndim is not None and not 1 <= ndim <= self.mask.ndim:
            raise ValueError(f"ndim is {ndim}, but must count axes of the mask, of shape {self.mask.shape}")

    @property
    def axes(self) -> tuple[int, ...]:
        """The transformed axes, counted from the end."""
        return tuple(range(-(self.ndim or self.mask.ndim), 0))

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Complex[Array, "*image"]:
        x = self._checked("x", x)
        before, after = self._centring(x)
        return weighted(self.mask, after * jnp.fft.fftn(before * x, axes=self.axes))

    def adjoint(self, y: Inexact[ArrayLike, "*image"]) -> Complex[Array, "*image"]:
        y = self._checked("y", y)
        before, after = self._centring(y)
        kspace = after.conj() * weighted(self.mask, y)
        return before.conj() * jnp.fft.ifftn(kspace, axes=self.axes, norm="forward")

    def normal(self, x: Inexact[ArrayLike, "*image"]) -> Complex[Array, "*image"]:
        x = self._checked("x", x)
        return convolve(x, *self._convolution(x))

    def diagonal(self) -> Diagonal:
        # A^H A is circulant, and so commutes with the shifts of the image.
        return Diagonal(jnp.fft.ifftshift(jnp.asarray(self.mask, float) ** 2, self.axes), self.axes)

    def measured(self) -> Bool[Array, "*#image"]:
        return self.mask != 0

    def restrict(self, keep: Bool[Array, "*#image"]) -> Self:
        return self._replace(mask=restricted(self.mask, keep))

    def _around(self, middle: Diagonal) -> Diagonal | None:
        if middle.axes:
            return None
        centred = [axis for axis in self.axes if -axis <= middle.values.ndim]  # its pixels are frequencies
        return Diagonal(self.diagonal().values * jnp.fft.ifftshift(middle.values, centred), self.axes)

    def _convolution(self, x: Array) -> tuple[Array, Shape]:
        """Returns the spectrum and the axes of A^H A, for images like x."""
        check_broadcasts("mask", self.mask.shape, "x", x.shape)
        return self.diagonal().values, self.axes

    def _centring(self, data: Array) -> tuple[Array, Array]:
        """Returns the factors before and after a plain FFT that make it centred and unitary.

        Unlike shifts, they fuse with their neighbours and copy nothing.
        """
        before = after = jnp.ones((1,) * data.ndim, data.dtype)
        for axis in self.axes:
            size = data.shape[axis]
            index = np.expand_dims(np.arange(size), np.delete(range(data.ndim), axis).tolist())
            before *= like(_turned(index * (size // 2), size), data)
            after *= like(_turned((index - size // 2) * (size // 2), size) / np.sqrt(size), data)
        return before, after

    def _checked(self, name: str, data: ArrayLike) -> Array:
        data = as_complex(data)
        check_broadcasts("mask", self.mask.shape, name, data.shape)
        return data


def _turned(steps: np.ndarray, size: int) -> np.ndarray:
    """Returns exp(2 pi i steps / size), with no rounding left in a sign."""
    return np.exp(2j * np.pi * (steps % size) / size).round(15)
