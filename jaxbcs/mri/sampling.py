"""Seeded undersampling patterns, as boolean masks with frequency zero at index N // 2.

All four take the same arguments:

- `shape`: of k-space, such as (y, x).
- `acceleration`: points of the grid per sample. It is met to the nearest point, or whole line.
- `seed`: the same seed gives the same mask. Change it for each frame of a series.
- `centre`: the width in points of the fully sampled block in the middle, from which coil maps come.
  By default it is 24, or less where that would take over half of the samples.
"""

from collections.abc import Sequence

import numpy as np

from jaxbcs.mri.grids import central
from jaxbcs.operators._arrays import Shape, lengths

__all__ = ["equispaced", "poisson_disc", "random_lines", "variable_density"]

CENTRE = 24


def variable_density(
    shape: Sequence[int], acceleration: float, *, seed: int = 0, centre: int | None = None
) -> np.ndarray:
    """Returns independent random points, ever sparser away from the centre."""
    mask, missing = _start(lengths("shape", shape), acceleration, centre)
    free = np.flatnonzero(~mask)
    # The first arrivals of independent Poisson processes are a weighted draw without replacement.
    arrival = np.random.default_rng(seed).exponential(size=len(free)) / _density(mask.shape).flat[free]
    mask.flat[free[np.argsort(arrival)[:missing]]] = True
    return mask


def random_lines(
    shape: Sequence[int], acceleration: float, *, seed: int = 0, centre: int | None = None
) -> np.ndarray:
    """Returns random whole readouts, which run along the last axis, ever sparser away from the centre."""
    lines = variable_density(_phase_encodes(shape), acceleration, seed=seed, centre=centre)
    return np.repeat(lines[..., None], shape[-1], axis=-1)


def equispaced(
    shape: Sequence[int], acceleration: float, *, seed: int = 0, centre: int | None = None
) -> np.ndarray:
    """Returns whole readouts, spread as evenly as their number allows. The seed only shifts them."""
    lines, missing = _start(_phase_encodes(shape), acceleration, centre)
    free = np.flatnonzero(~lines)
    if missing:
        shift = seed * missing % len(free)  # one line further for each seed
        lines.flat[free[(np.arange(missing) * len(free) + shift) // missing % len(free)]] = True
    return np.repeat(lines[..., None], shape[-1], axis=-1)


def poisson_disc(
    shape: Sequence[int], acceleration: float, *, seed: int = 0, centre: int | None = None
) -> np.ndarray:
    """Returns random points that keep a distance from each other, which grows away from the centre."""
    mask, missing = _start(lengths("shape", shape), acceleration, centre)
    rng, density = np.random.default_rng(seed), _density(mask.shape) ** 0.5
    spacing = (density.sum() / density / max(missing, 1)) ** (1 / mask.ndim)
    spacing = np.minimum(spacing, max(mask.shape))
    reach = int(spacing.max()) + 1
    disc = np.linalg.norm(np.indices((2 * reach + 1,) * mask.ndim) - reach, axis=0)
    padded = np.pad(np.where(mask, 0, np.inf), reach)
    nearest = padded[(slice(reach, -reach),) * mask.ndim]  # the distance to a sample
    while missing:  # throw darts, and shrink the discs whenever no more fit
        for point in map(tuple, rng.permutation(np.argwhere(nearest >= spacing)).tolist()):
            if missing and nearest[point] >= spacing[point]:
                around = padded[*(slice(index, index + 2 * reach + 1) for index in point)]
                np.minimum(around, disc, out=around)
                missing -= 1
        spacing *= 0.95
    return nearest == 0


def _start(shape: Shape, acceleration: float, centre: int | None) -> tuple[np.ndarray, int]:
    """Returns a mask of the central block, and how many more samples are due."""
    mask = np.zeros(shape, bool)
    if not 1 <= acceleration <= mask.size:
        raise ValueError(
            f"acceleration must lie between 1 and {mask.size} for this shape, not {acceleration}"
        )
    count = round(mask.size / acceleration)
    if centre is None:
        centre = max(
            width for width in range(CENTRE + 1) if np.minimum(shape, width).prod() <= (count + 1) // 2
        )
    if not isinstance(centre, int | np.integer) or centre < 0:
        raise ValueError(f"centre must be a whole number of points, not {centre!r}")
    mask[*(central(size, min(size, centre)) for size in shape)] = True
    if mask.sum() > count:
        raise ValueError(
            f"centre={centre} takes {mask.sum()} samples or lines, but acceleration {acceleration} "
            f"allows only {count}: lower one of them"
        )
    return mask, count - int(mask.sum())


def _density(shape: Shape) -> np.ndarray:
    """Returns a relative density that falls with the radius, much as an image's spectrum does."""
    radius = np.sqrt(sum(np.ix_(*(((np.arange(size) - size // 2) / (size / 2)) ** 2 for size in shape))))
    return 1 / (1 + (radius / 0.2) ** (1.5 * len(shape)))


def _phase_encodes(shape: Sequence[int]) -> Shape:
    sizes = lengths("shape", shape)
    if len(sizes) < 2:
        raise ValueError(f"shape is {sizes}, but lines need at least two axes")
    return sizes[:-1]
