"""A blur, perhaps cropped and strided, found by probing and applied by FFT: XLA's convolution is slow."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxbcs.operators._arrays import Shape
from jaxbcs.operators.fft.lengths import fast_length

Adjoint = Callable[[np.ndarray], np.ndarray]


class Filter(NamedTuple):
    """The geometry of y[i] = sum_j kernel[j] x[strides * i + j], where x is zero beyond its edges.

    Attributes:
        shape: That of y.
        padded: The shape on which the sum does not wrap round.
        axes: Those along which the kernel reaches other pixels.
    """

    shape: Shape
    strides: Shape
    padded: Shape
    axes: Shape

    @classmethod
    def guess(cls, adjoint: Adjoint, shape: Shape) -> Self | None:
        """Reads it off the pixels that two neighbouring measurements see. The caller must test the guess."""
        last = np.array(shape) - 1
        row = _row(adjoint, shape, last // 2)
        seen, beside = np.argwhere(row), np.argwhere(_row(adjoint, shape, np.minimum(last // 2 + 1, last)))
        if row.ndim != len(shape) or len(seen) < 2 or not len(beside):
            return None
        strides = np.maximum(beside.min(0) - seen.min(0), 1)
        lags = seen - strides * (last // 2)
        reach = np.maximum(row.shape - lags.min(0, initial=0), strides * last + lags.max(0, initial=0) + 1)
        axes = tuple(np.flatnonzero(lags.any(0)).tolist())
        padded = tuple(
            fast_length(size) if axis in axes else size for axis, size in enumerate(reach.tolist())
        )
        return cls(shape, tuple(strides.tolist()), padded, axes)

    def function(self, adjoint: Adjoint) -> Callable[[Array], Array]:
        """Returns the filter that agrees with an operator on its middle measurement."""
        middle = (np.array(self.shape) - 1) // 2
        row = _row(adjoint, self.shape, middle)
        margins = [(0, more) for more in np.subtract(self.padded, row.shape)]
        kernel = np.roll(np.pad(row, margins), -middle * self.strides, range(row.ndim))
        kernel = kernel[tuple(slice(None if axis in self.axes else 1) for axis in range(row.ndim))]
        response, lengths = (
            np.fft.rfftn(kernel, axes=self.axes).conj(),
            np.take(self.padded, self.axes).tolist(),
        )
        kept = tuple(
            slice(0, size * stride, stride) for size, stride in zip(self.shape, self.strides, strict=True)
        )

        def filtered(x: Array) -> Array:
            spectrum = jnp.fft.rfftn(jnp.pad(x, margins), axes=self.axes)
            return jnp.fft.irfftn(response * spectrum, lengths, self.axes)[kept]

        return filtered


def _row(adjoint: Adjoint, shape: Shape, index: np.ndarray) -> np.ndarray:
    """Returns the weights with which one measurement sees the pixels."""
    impulse = np.zeros(shape)
    impulse[tuple(index)] = 1
    return adjoint(impulse)
