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
LANES = 128  # an accelerator's arrays are tiled along their last axis

Positions = Float[Array, "sample axis"]
Corners = Int[Array, "sample axis"]


class Grid(NamedTuple):
    """The grid in k-space for an image: twice as fine as the image's own, except along whole axes.

    Attributes:
        image: The image's shape.
        whole: For each axis, whether all positions are whole numbers, so that nothing is interpolated.
        on_cpu: Whether the program is for a CPU. That is fastest on whole windows, in chunks that stay in
            its cache. A TPU would take windows one by one, so accelerators address single points.
    """

    image: Shape
    whole: tuple[bool, ...]
    on_cpu: bool = True

    @property
    def taps_at_once(self) -> int:
        return 2**16 if self.on_cpu else 2**22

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
    widths, axes = grid.widths(positions.dtype), tuple(range(len(grid.image)))
    table = _table(values, grid, widths)

    @jax.checkpoint
    def read(chunk: Positions) -> Array:
        if not grid.on_cpu:
            points, weights = _points(chunk, grid)
            return _scaled(table.at[points].get(mode="promise_in_bounds"), weights).sum(0)
        corners, weights = _windows(chunk, grid)
        layout = lax.GatherDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)
        windows = lax.gather(table, corners, layout, widths, mode="promise_in_bounds")
        return _scaled(windows, weights).sum(layout.offset_dims)

    return lax.map(read, _chunks(positions, grid, widths)).ravel()[: len(positions)]


def spread(values: Inexact[Array, " sample"], positions: Positions, grid: Grid) -> Inexact[Array, "*grid"]:
    """Returns the transpose of `interpolate`."""
    widths, axes = grid.widths(positions.dtype), tuple(range(len(grid.image)))

    @jax.checkpoint
    def add(table: Array, chunk: tuple[Array, Positions]) -> tuple[Array, None]:
        if not grid.on_cpu:
            points, weights = _points(chunk[1], grid)
            return table.at[points].add(_scaled(chunk[0][None], weights), mode="promise_in_bounds"), None
        corners, weights = _windows(chunk[1], grid)
        layout = lax.ScatterDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)
        windows = _scaled(jnp.expand_dims(chunk[0], layout.update_window_dims), weights)
        return lax.scatter_add(table, corners, windows, layout, mode="promise_in_bounds"), None

    zero = 0 * (values * positions[:, 0])[0]  # under shard_map, it varies between devices if either does
    empty, fold = jax.vjp(lambda values: _table(values, grid, widths), jnp.full(grid.shape, zero))
    return fold(lax.scan(add, empty, (_chunks(values, grid, widths), _chunks(positions, grid, widths)))[0])[0]


@functools.cache
def shading(size: int, width: int) -> Float[np.ndarray, " size"]:
    """Returns the kernel's Fourier transform, by which interpolation multiplies the pixels along an axis."""
    if width == 1:
        return np.ones(size)
    nodes, weights = (width / 2 * part for part in np.polynomial.legendre.leggauss(4 * width))
    frequencies = (np.arange(size) - size // 2) / (2 * size)
    return np.sum(np.cos(2 * np.pi * np.outer(frequencies, nodes)) * weights * _kernel(nodes, width, np), 1)


def _table(values: Array, grid: Grid, widths: Shape) -> Array:
    """Returns the grid's values as they are addressed: extended so that no window wraps, or else flat."""
    return jnp.pad(values, [(0, width - 1) for width in widths], "wrap") if grid.on_cpu else values.ravel()


def _scaled(values: Array, weights: Array) -> Array:
    """Returns values * weights, sparing XLA a complex product with real weights."""
    if jnp.iscomplexobj(values):
        return lax.complex(values.real * weights, values.imag * weights)
    return values * weights


def _chunks(values: Array, grid: Grid, widths: Shape) -> Array:
    """Splits the sample axis into equal chunks, padded with zeros, so that memory stays bounded."""
    count = math.ceil(len(values) * math.prod(widths) / grid.taps_at_once)
    padded = jnp.pad(
        values, [(0, -len(values) % (count * (1 if grid.on_cpu else LANES)))] + [(0, 0)] * (values.ndim - 1)
    )
    return padded.reshape(count, -1, *values.shape[1:])


def _windows(positions: Positions, grid: Grid) -> tuple[Corners, Float[Array, "sample *window"]]:
    """Returns the first grid point under each sample's kernel, and the kernel's values from there on."""
    corners, factors = _factors(positions, grid)
    return corners, functools.reduce(jax.vmap(jnp.multiply.outer), factors)


def _points(positions: Positions, grid: Grid) -> tuple[Int[Array, "tap sample"], Float[Array, "tap sample"]]:
    """Returns the flat index of every grid point under each sample's kernel, and the kernel's value there."""
    corners, factors = _factors(positions, grid)
    points, weights = jnp.zeros_like(corners.T[:1]), jnp.ones_like(positions.T[:1])
    for first, factor, size in zip(corners.T, factors, grid.shape, strict=True):
        along = (first[None] + np.arange(factor.shape[1], dtype=np.int32)[:, None]) % size
        points = (size * points[:, None] + along[None]).reshape(-1, len(first))
        weights = (weights[:, None] * factor.T[None]).reshape(-1, len(first))
    return points, weights


def _factors(positions: Positions, grid: Grid) -> tuple[Corners, list[Float[Array, "sample width"]]]:
    """Returns each sample's first grid point, and its kernel's values along each axis."""
    width = WIDTHS[positions.dtype.name]
    first = jnp.ceil(2 * positions - width / 2)
    offsets = (first - 2 * positions).T[..., None] + np.arange(width, dtype=positions.dtype)
    kernels = lax.optimization_barrier(_kernel(offsets, width, jnp))  # or XLA computes it for every tap
    along = [jnp.ones_like(k[:, :1]) if whole else k for k, whole in zip(kernels, grid.whole, strict=True)]
    corners = jnp.where(np.array([grid.whole]), jnp.round(positions), first).astype(jnp.int32)
    return corners % np.array([grid.shape], np.int32), along


def _kernel(offset: Any, width: int, xp: Any) -> Any:
    return xp.exp(SHARPNESS * width * (xp.sqrt(xp.maximum(1 - (2 * offset / width) ** 2, 1e-6)) - 1))
