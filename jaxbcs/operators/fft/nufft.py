"""The non-uniform FFT, by interpolation on an oversampled grid, on the kernel or on XLA.

Positions are (*frame, sample, axis), in cycles per field of view. Images are centred at index N // 2.
The leading axes of images and samples end with the frames, and the others share the positions.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxbcs._programs import program
from jaxbcs.kernel import choice, linear
from jaxbcs.operators._arrays import Shape, as_complex, like
from jaxbcs.operators.fft.gridding import Grid, interpolate, shading, spread
from jaxbcs.operators.fft.lengths import suits_kernel

DENSITY_ITERATIONS = 12

Positions = Float[Array, "*frame sample axis"]


def forward(x: Complex[Array, "*image"], positions: Positions, grid: Grid) -> Complex[Array, "... sample"]:
    """Returns sum_r x[r] exp(-2 pi i k . r / N) / sqrt(pixels) at each position k."""
    return _run("nufft", _forward, x, positions, grid, len(grid.image), positions.shape[-2:-1])


def adjoint(y: Complex[Array, "... sample"], positions: Positions, grid: Grid) -> Complex[Array, "*image"]:
    """Returns the exact adjoint of `forward`."""
    return _run("nufft_adjoint", _adjoint, y, positions, grid, 1, grid.image)


@partial(program, static=2)
def toeplitz_spectrum(
    mask: Bool[Array, "*frame sample"], positions: Positions, grid: Grid
) -> Float[Array, "..."]:
    """Returns the FFT of the point spread function of A^H A, in the precision of the positions."""
    real = jnp.promote_types(jnp.result_type(positions, 1.0), jnp.float32)
    return _run("toeplitz", _toeplitz, mask.astype(real), positions.astype(real), grid, 1, grid.toeplitz)


def sample_areas(mask: Array, density: Array | None, positions: Positions, grid: Grid) -> Array:
    """Returns the area of k-space that each sample stands for, which is 1 on a full grid.

    A given density is only scaled. Without one, this is the iteration of Pipe and Menon (1999).
    """
    coarse = positions.astype(jnp.float32)
    gain = math.prod(2 / shading(1, width).item() ** 2 for width in grid.widths(coarse.dtype) if width > 1)

    def coverage(areas: Array) -> Array:
        blurred = _run("blur", _blur, areas.astype(coarse.dtype), coarse, grid, 1, mask.shape[-1:])
        return gain * like(blurred, areas)

    def refine(_: int, areas: Array) -> Array:
        return areas / jnp.where(mask, coverage(areas), 1)

    if density is None:
        return lax.fori_loop(0, DENSITY_ITERATIONS, refine, like(mask, positions))
    areas = jnp.where(mask, density / density.max(-1, keepdims=True), 0)
    energy = areas / (1 + (positions**2).sum(-1)) ** len(
        grid.image
    )  # the scale must hold where an image has it
    covered = (energy * coverage(areas)).sum(-1, keepdims=True)
    return areas * energy.sum(-1, keepdims=True) / jnp.where(covered > 0, covered, 1)


def _run(
    name: str,
    twin: Callable[..., Array],
    data: Array,
    positions: Positions,
    grid: Grid,
    rank: int,
    result: Shape,
) -> Array:
    """Takes the data's last `rank` axes to the shape `result`, by a loop of the kernel or its twin on XLA."""

    def each(grid: Grid, data: Array, positions: Positions) -> Array:
        if data.ndim == rank:
            return twin(data, positions, grid)
        taps = max(positions.shape[-2] * math.prod(grid.widths(positions.dtype)), math.prod(grid.shape))
        fitting = grid.taps_at_once // (taps * math.prod(data.shape[1:-rank]))
        together = None if grid.on_cpu or fitting < 2 else fitting
        if data.ndim - rank > positions.ndim - 2:
            return lax.map(lambda part: each(grid, part, positions), data, batch_size=together)
        return lax.map(lambda frame: each(grid, *frame), (data, positions), batch_size=together)

    portable = partial(choice.by_platform, partial(each, grid), partial(each, grid._replace(on_cpu=False)))

    def native(data: Array, positions: Positions) -> Array:
        leading, factors = data.shape[:-rank], np.concatenate(_corrections(grid, positions.dtype))
        arrays = as_complex(data), lax.broadcast_to_rank(positions, len(leading) + 2), factors
        shapes = {"shape": grid.image, "grid": grid.shape, "toeplitz": grid.toeplitz}
        values = linear.apply(name, leading + result, *arrays, **shapes)
        return values if jnp.iscomplexobj(data) else values.real

    if not suits_kernel(grid.shape) or choice.obstacle(data.dtype):
        return portable(data, positions)
    return choice.run(native, portable, data, positions)


@partial(jax.jit, static_argnums=2)
def _forward(x: Complex[Array, "*image"], positions: Positions, grid: Grid) -> Complex[Array, " sample"]:
    padded = jnp.pad(_corrected(x, grid), [(0, more) for more in np.subtract(grid.shape, x.shape)])
    spectrum = jnp.fft.fftn(jnp.roll(padded, [-(size // 2) for size in x.shape], range(x.ndim)))
    return interpolate(spectrum, positions, grid)


@partial(jax.jit, static_argnums=2)
def _adjoint(y: Complex[Array, " sample"], positions: Positions, grid: Grid) -> Complex[Array, "*image"]:
    padded = jnp.fft.ifftn(spread(y, positions, grid), norm="forward")
    x = jnp.roll(padded, [size // 2 for size in grid.image], range(padded.ndim))
    return _corrected(x[*map(slice, grid.image)], grid)


@partial(jax.jit, static_argnums=2)
def _blur(values: Float[Array, " sample"], positions: Positions, grid: Grid) -> Float[Array, " sample"]:
    return interpolate(spread(values, positions, grid), positions, grid)


@partial(jax.jit, static_argnums=2)
def _toeplitz(weights: Float[Array, " sample"], positions: Positions, grid: Grid) -> Float[Array, "*padded"]:
    """Finds the point spread function a quadrant at a time, to keep the grid small."""
    sizes, halves = np.array([grid.image], np.int32), [1 if whole else 2 for whole in grid.whole]
    whole = jnp.round(positions)

    def quadrant(shift: Int[Array, " axis"]) -> Array:
        steps = like(whole.astype(jnp.int32) * shift[None] % sizes, whole)  # whole turns would cost digits
        turns = ((steps + (positions - whole) * like(shift[None], whole)) / like(sizes, whole)).sum(-1)
        return _adjoint(weights * jnp.exp(2j * np.pi * turns), positions, grid)

    corners = np.array(list(itertools.product(*map(range, halves))), np.int32)
    psf = lax.map(quadrant, sizes // 2 - corners * sizes).reshape(*halves, *grid.image)
    for axis in range(-len(halves), 0):
        gap = list(psf.shape[1:])
        gap[axis] = grid.toeplitz[axis] - 2 * grid.image[axis]
        psf = psf[0] if len(psf) == 1 else jnp.concatenate([psf[0], jnp.zeros(gap, psf.dtype), psf[1]], axis)
    return jnp.fft.fftn(psf).real / math.sqrt(math.prod(grid.image))


def _corrected(x: Complex[Array, "*image"], grid: Grid) -> Complex[Array, "*image"]:
    return x * math.prod(jnp.ix_(*_corrections(grid, x.real.dtype)))


def _corrections(grid: Grid, dtype: np.dtype) -> list[np.ndarray]:
    """Returns for each axis the factors that undo the kernel's shading, and make the FFT unitary."""
    along = zip(grid.image, grid.widths(dtype), strict=True)
    return [(size**-0.5 / shading(size, width)).astype(dtype) for size, width in along]
