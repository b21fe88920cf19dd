"""Interpolation between a grid and samples anywhere, on XLA. kernel/source/nufft.h is its twin.

The interpolation kernel is the "exponential of a semicircle" of Barnett, Magland and af Klinteberg (2019).
Positions are (sample, axis), in cycles per field of view.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs.operators._arrays import Shape
from jaxbcs.operators.fft.lengths import fast_length

WIDTHS = {"float32": 7, "float64": 13}  # each grid point of the kernel gives about a digit
SHARPNESS = 2.3  # per point of width
TAPS_AT_ONCE = 2**16

Positions = Float[Array, "sample axis"]


class Grid(NamedTuple):
    """The grid in k-space for an image: twice as fine as the image's own, except along whole axes.

    Attributes:
        image: The image's shape.
        whole: For each axis, whether all positions are whole numbers, so that nothing is interpolated.
    """

    image: Shape
    whole: tuple[bool, ...]

    @property
    def shape(self) -> Shape:
        return tuple(size if whole else 2 * size for size, whole in zip(self.image, self.whole, strict=True))

    @property
    def toeplitz(self) -> Shape:
        """The shape on which the point spread function of A^H A does not wrap round, or is periodic."""
        return tuple(
            size if whole else fast_length(size) for size, whole in zip(self.shape, self.whole, strict=True)
        )

    def widths(self, dtype: np.dtype) -> Shape:
        """Returns how many grid points lie under a sample's kernel, along each axis."""
        return tuple(1 if whole else WIDTHS[dtype.name] for whole in self.whole)


def interpolate(
    values: Inexact[Array, "*grid"], positions: Positions, grid: Grid
) -> Inexact[Array, " sample"]:
    """Returns the sum of the values under each sample's kernel."""
    widths, axes = grid.widths(positions.dtype), tuple(range(values.ndim))
    extended = _wrapped(values, widths)
    layout = lax.GatherDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)

    @jax.checkpoint
    def read(chunk: Positions) -> Array:
        corners, weights = _windows(chunk, grid)
        windows = lax.gather(extended, corners, layout, widths, mode="promise_in_bounds")
        return _scaled(windows, weights).sum(layout.offset_dims)

    return lax.map(read, _chunks(positions, widths)).ravel()[: len(positions)]


def spread(values: Inexact[Array, " sample"], positions: Positions, grid: Grid) -> Inexact[Array, "*grid"]:
    """Returns the transpose of `interpolate`."""
    widths, axes = grid.widths(positions.dtype), tuple(range(len(grid.image)))
    layout = lax.ScatterDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)

    @jax.checkpoint
    def add(extended: Array, chunk: tuple[Array, Positions]) -> tuple[Array, None]:
        corners, weights = _windows(chunk[1], grid)
        windows = _scaled(jnp.expand_dims(chunk[0], layout.update_window_dims), weights)
        return lax.scatter_add(extended, corners, windows, layout, mode="promise_in_bounds"), None

    zero = 0 * (values * positions[:, 0])[0]  # under shard_map, it varies between devices if either does
    empty = jnp.full(np.add(grid.shape, widths) - 1, zero)
    extended, _ = lax.scan(add, empty, (_chunks(values, widths), _chunks(positions, widths)))
    return jax.vjp(lambda values: _wrapped(values, widths), jnp.full(grid.shape, zero))[1](extended)[0]


@functools.cache
def shading(size: int, width: int) -> Float[np.ndarray, " size"]:
    """Returns the kernel's Fourier transform, by which interpolation multiplies the pixels along an axis."""
    if width == 1:
        return np.ones(size)
    nodes, weights = (width / 2 * part for part in np.polynomial.legendre.leggauss(4 * width))
    frequencies = (np.arange(size) - size // 2) / (2 * size)
    return np.sum(np.cos(2 * np.pi * np.outer(frequencies, nodes)) * weights * _kernel(nodes, width, np), 1)


def _wrapped(values: Array, widths: Shape) -> Array:
    return jnp.pad(values, [(0, width - 1) for width in widths], "wrap")


def _scaled(values: Array, weights: Array) -> Array:
    """Returns values * weights, sparing XLA a complex product with real weights."""
    if jnp.iscomplexobj(values):
        return lax.complex(values.real * weights, values.imag * weights)
    return values * weights


def _chunks(values: Array, widths: Shape) -> Array:
    """Splits the sample axis into equal chunks, padded with zeros, so that memory stays bounded."""
    count = math.ceil(len(values) * math.prod(widths) / TAPS_AT_ONCE)
    padded = jnp.pad(values, [(0, -len(values) % count)] + [(0, 0)] * (values.ndim - 1))
    return padded.reshape(count, -1, *values.shape[1:])


def _windows(
    positions: Positions, grid: Grid
) -> tuple[Int[Array, "sample axis"], Float[Array, "sample *window"]]:
    """Returns the first grid point under each sample's kernel, and the kernel's values from there on."""
    width = WIDTHS[positions.dtype.name]
    first = jnp.ceil(2 * positions - width / 2)
    offsets = (first - 2 * positions).T[..., None] + np.arange(width, dtype=positions.dtype)
    kernels = lax.optimization_barrier(_kernel(offsets, width, jnp))  # or XLA computes it for every tap
    along = [jnp.ones_like(k[:, :1]) if whole else k for k, whole in zip(kernels, grid.whole, strict=True)]
    corners = jnp.where(np.array([grid.whole]), jnp.round(positions), first).astype(jnp.int32)
    return corners % np.array([grid.shape], np.int32), functools.reduce(jax.vmap(jnp.multiply.outer), along)


def _kernel(offset: Any, width: int, xp: Any) -> Any:
    return xp.exp(SHARPNESS * width * (xp.sqrt(xp.maximum(1 - (2 * offset / width) ** 2, 1e-6)) - 1))
