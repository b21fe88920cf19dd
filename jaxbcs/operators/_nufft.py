"""The non-uniform FFT of one image, by interpolation on a twofold oversampled grid.

The kernel is the "exponential of a semicircle" of Barnett, Magland and af Klinteberg (2019).
Positions are (sample, axis), in cycles per field of view. Images are centred at index N // 2.
"""

import itertools
import math
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Inexact, Int

from jaxbcs.operators._arrays import Shape, like
from jaxbcs.operators._fft import fast_length

WIDTHS = {"float32": 7, "float64": 13}  # each grid point of the kernel gives about a digit
SHARPNESS = 2.3  # per point of width
TAPS_AT_ONCE = 2**16
DENSITY_ITERATIONS = 12

Positions = Float[Array, "sample axis"]


def forward(x: Complex[Array, "*image"], positions: Positions) -> Complex[Array, " sample"]:
    """Returns sum_r x[r] exp(-2 pi i k . r / N) / sqrt(pixels) at each position k."""
    padded = jnp.pad(x * _correction(x.shape, positions), [(0, size) for size in x.shape])
    grid = jnp.fft.fftn(jnp.roll(padded, [-(size // 2) for size in x.shape], range(x.ndim)))
    return _interpolate(grid, positions)


def adjoint(y: Complex[Array, " sample"], positions: Positions, shape: Shape) -> Complex[Array, "*image"]:
    """Returns the exact adjoint of `forward`."""
    padded = jnp.fft.ifftn(_spread(y, positions, shape), norm="forward")
    x = jnp.roll(padded, [size // 2 for size in shape], range(len(shape)))[*map(slice, shape)]
    return x * _correction(shape, positions)


def toeplitz_spectrum(mask: Array, positions: Positions, shape: Shape) -> Float[Array, "*padded"]:
    """Returns the FFT of the point spread function of A^H A, on a grid where it does not wrap round.

    That function is twice the image's size. It is found a quadrant at a time, to keep the grid small.
    """
    sizes, whole = np.array(shape, np.int32), jnp.round(positions)

    def quadrant(shift: Int[Array, " axis"]) -> Array:
        turns = like(whole.astype(jnp.int32) * shift % sizes, whole) + (positions - whole) * like(
            shift, whole
        )
        return adjoint(mask * jnp.exp(2j * jnp.pi * (turns / like(sizes, whole)).sum(-1)), positions, shape)

    corners = np.array(list(itertools.product((0, 1), repeat=len(shape))), np.int32)
    psf = lax.map(quadrant, sizes // 2 - corners * sizes).reshape(*(2,) * len(shape), *shape)
    for axis, size in enumerate(shape, -len(shape)):
        gap = list(psf.shape[1:])
        gap[axis] = fast_length(2 * size) - 2 * size
        psf = jnp.concatenate([psf[0], jnp.zeros(gap, psf.dtype), psf[1]], axis)
    return jnp.fft.fftn(psf).real / math.sqrt(math.prod(shape))


def sample_areas(mask: Array, density: Array | None, positions: Positions, shape: Shape) -> Array:
    """Returns the area of k-space that each sample stands for, which is 1 on a full grid.

    A given density is only scaled. Without one, this is the iteration of Pipe and Menon (1999).
    """
    coarse = positions.astype(jnp.float32)
    integral = float(_kernel_transform(np.zeros(1), WIDTHS["float32"])[0])

    def coverage(areas: Array) -> Array:
        blurred = _interpolate(_spread(areas.astype(coarse.dtype), coarse, shape), coarse)
        return like(blurred, areas) * (2 / integral**2) ** len(shape)

    def refine(_: int, areas: Array) -> Array:
        return areas / jnp.where(mask, coverage(areas), 1)

    if density is None:
        return lax.fori_loop(0, DENSITY_ITERATIONS, refine, like(mask, positions))
    areas = jnp.where(mask, density / density.max(), 0)
    energy = areas / (1 + (positions**2).sum(-1)) ** len(shape)  # the scale must hold where an image has it
    covered = (energy * coverage(areas)).sum()
    return areas * energy.sum() / jnp.where(covered > 0, covered, 1)


def _interpolate(grid: Inexact[Array, "*grid"], positions: Positions) -> Inexact[Array, " sample"]:
    width, axes = WIDTHS[positions.dtype.name], tuple(range(grid.ndim))
    extended = jnp.pad(grid, (0, width - 1), "wrap")
    layout = lax.GatherDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)

    @jax.checkpoint
    def read(chunk: Positions) -> Array:
        corners, weights = _windows(chunk, grid.shape)
        windows = lax.gather(extended, corners, layout, (width,) * grid.ndim, mode="promise_in_bounds")
        return _scaled(windows, weights).sum(layout.offset_dims)

    return lax.map(read, _chunks(positions, positions)).ravel()[: len(positions)]


def _spread(values: Inexact[Array, " sample"], positions: Positions, shape: Shape) -> Inexact[Array, "*grid"]:
    width, axes, grid = WIDTHS[positions.dtype.name], tuple(range(len(shape))), tuple(2 * n for n in shape)
    layout = lax.ScatterDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)

    @jax.checkpoint
    def add(extended: Array, chunk: tuple[Array, Positions]) -> tuple[Array, None]:
        corners, weights = _windows(chunk[1], grid)
        windows = _scaled(jnp.expand_dims(chunk[0], layout.update_window_dims), weights)
        return lax.scatter_add(extended, corners, windows, layout, mode="promise_in_bounds"), None

    zero = 0 * (values * positions[:, 0])[0]  # under shard_map, it varies between devices if either does
    empty = jnp.full([size + width - 1 for size in grid], zero)
    extended, _ = lax.scan(add, empty, (_chunks(values, positions), _chunks(positions, positions)))
    return jax.vjp(lambda grid: jnp.pad(grid, (0, width - 1), "wrap"), jnp.full(grid, zero))[1](extended)[0]


def _scaled(values: Array, weights: Array) -> Array:
    """Returns values * weights, sparing XLA a complex product with real weights."""
    return (
        lax.complex(values.real * weights, values.imag * weights)
        if jnp.iscomplexobj(values)
        else values * weights
    )


def _chunks(values: Array, positions: Positions) -> Array:
    """Splits the sample axis into equal chunks, padded with zeros, so that memory stays bounded."""
    taps = len(positions) * WIDTHS[positions.dtype.name] ** positions.shape[1]
    count = math.ceil(taps / TAPS_AT_ONCE)
    padded = jnp.pad(values, [(0, -len(values) % count)] + [(0, 0)] * (values.ndim - 1))
    return padded.reshape(count, -1, *values.shape[1:])


def _windows(
    positions: Positions, grid: Shape
) -> tuple[Int[Array, "sample axis"], Float[Array, "sample *window"]]:
    """Returns the first grid point under each sample's kernel, and the kernel's values from there on."""
    width = WIDTHS[positions.dtype.name]
    first = jnp.ceil(2 * positions - width / 2)
    offsets = (first - 2 * positions).T[..., None] + np.arange(width, dtype=positions.dtype)
    along = lax.optimization_barrier(_kernel(offsets, width, jnp))  # or XLA computes it for every tap
    return first.astype(jnp.int32) % np.array(grid, np.int32), reduce(jax.vmap(jnp.multiply.outer), along)


def _kernel(offset: Any, width: int, xp: Any) -> Any:
    return xp.exp(SHARPNESS * width * (xp.sqrt(xp.maximum(1 - (2 * offset / width) ** 2, 1e-6)) - 1))


def _kernel_transform(frequencies: np.ndarray, width: int) -> np.ndarray:
    nodes, weights = (width / 2 * part for part in np.polynomial.legendre.leggauss(4 * width))
    return np.cos(2 * np.pi * np.outer(frequencies, nodes)) @ (weights * _kernel(nodes, width, np))


def _correction(shape: Shape, positions: Positions) -> Float[Array, "*image"]:
    """Returns the factor that undoes the kernel's shading of the image, and makes the FFT unitary."""
    width = WIDTHS[positions.dtype.name]
    shading = (_kernel_transform((np.arange(n) - n // 2) / (2 * n), width) * math.sqrt(n) for n in shape)
    return reduce(lambda a, b: jnp.multiply.outer(a, b), (like(1 / along, positions) for along in shading))
