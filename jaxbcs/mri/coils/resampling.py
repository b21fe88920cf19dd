"""Smooth functions of the pixel, taken from their Fourier series or from a coarse grid to a finer one."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np
from jaxtyping import Complex, Float

Series = Complex[np.ndarray, "... z y x"]
"""The Fourier coefficients of a smooth function of the pixel, with frequency zero at index N // 2."""

Places = Sequence[Float[np.ndarray, " place"]]
"""The points of a grid along each of z, y and x, in fields of view from the centre."""


def pixels(grid: Sequence[int]) -> Places:
    """Returns the places of an image's pixels."""
    return [(np.arange(size) - size // 2) / size for size in grid]


def coarsened(grid: Sequence[int], width: int) -> Places:
    """Returns at most `width` places along each axis, evenly from the first pixel to the last."""
    return [np.linspace(along[0], along[-1], min(len(along), width)) for along in pixels(grid)]


def taper(block: Series, window: Callable[[int], np.ndarray]) -> Float[np.ndarray, "z y x"]:
    """Returns a window against ringing, with its peak at frequency zero."""
    along = (window(size // 2 * 2 + 3)[1 : size + 1] for size in block.shape[1:])
    return reduce(np.multiply.outer, along).astype(block.real.dtype)


def planes(series: Series, places: Places) -> Iterator[Complex[np.ndarray, "y x ..."]]:
    """Yields a series' values a plane at a time, to keep memory small."""
    along_z, along_y, along_x = (
        np.exp(2j * np.pi * np.outer(along, np.arange(terms) - terms // 2)).astype(series.dtype)
        for along, terms in zip(places, series.shape[-3:], strict=True)
    )
    coefficients = np.moveaxis(series.reshape(-1, *series.shape[-3:]), 0, -1).copy()
    for waves in along_z:
        lines = np.tensordot(along_y, np.tensordot(waves, coefficients, 1), 1)
        yield (along_x @ lines).reshape(len(along_y), len(along_x), *series.shape[:-3])


def evaluated(series: Series, places: Places) -> Complex[np.ndarray, "z y x ..."]:
    """Returns a series' values."""
    return np.stack(list(planes(series, places)))


def refined(vectors: Complex[np.ndarray, "z y x coil"], grid: Sequence[int]) -> Iterator[np.ndarray]:
    """Yields the planes of a grid, interpolated from `coarsened` vectors, each of which has any phase."""
    for first, share in zip(*_neighbours(len(vectors), grid[0]), strict=True):
        pair = vectors[first : first + 2]
        plane = _between(pair, np.zeros(1, int), share[None])[0] if share else pair[0]
        rows = _between(plane.swapaxes(0, 1), *_neighbours(plane.shape[1], grid[2])).swapaxes(0, 1)
        yield _between(np.ascontiguousarray(rows), *_neighbours(len(rows), grid[1]))


def _neighbours(coarse: int, fine: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the coarse point before each fine one, and the share of the way from there to the next."""
    share, first = np.modf(np.linspace(0, coarse - 1, fine))
    return first.astype(int), share.astype(np.float32)


def _between(vectors: np.ndarray, first: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Interpolates linearly along the first axis, after turning each neighbour into phase."""
    following = np.concatenate([vectors[1:], vectors[-1:]])
    steps = following * phase(np.vecdot(following, vectors))[..., None] - vectors
    result = steps[first]
    result.view(result.real.dtype)[:] *= share[:, None, None]
    result += vectors[first]
    return result


def phase(z: np.ndarray) -> np.ndarray:
    """Returns z / |z|, and 1 in place of zero."""
    size = abs(z)
    known = size > np.finfo(size.dtype).tiny
    return np.where(known, z, 1) * (1 / np.where(known, size, 1))
