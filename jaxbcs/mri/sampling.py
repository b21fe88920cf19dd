"""Seeded undersampling patterns, as boolean masks with frequency zero at index N // 2.

All take the same arguments:

- `shape`: of k-space, such as (y, x).
- `acceleration`: points of the grid per sample. It is met to the nearest point, or whole line,
  but by fastMRI's masks only on average.
- `seed`: the same seed gives the same mask. Change it for each frame of a series.
- `centre`: the width in points of the fully sampled block in the middle, from which coil maps come.
  By default it is 24, or less where that would take over half of the samples. In fastMRI's masks
  it is 8% of the lines at 4x, and 4% at 8x.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np

from jaxbcs.mri.grids import central
from jaxbcs.operators._arrays import Shape, lengths

__all__ = [
    "equispaced",
    "fastmri_equispaced",
    "fastmri_random",
    "poisson_disc",
    "random_lines",
    "variable_density",
]

CENTRE = 24
FASTMRI_CENTRE = 0.32  # of the lines that are kept: 8% of all at 4x, and 4% at 8x

Generator = TypeVar("Generator")


def variable_density(
    shape: Sequence[int], acceleration: float, *, seed: int = 0, centre: int | None = None
) -> np.ndarray:
    """Returns independent random points, ever sparser away from the centre."""
    mask, missing = _start(lengths("shape", shape), acceleration, centre)
    free = np.flatnonzero(~mask)
    # The first arrivals of independent Poisson processes are a weighted draw without replacement.
    arrival = (
        seeded(np.random.default_rng, seed).exponential(size=len(free)) / _density(mask.shape).flat[free]
    )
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
    rng, density = seeded(np.random.default_rng, seed), _density(mask.shape) ** 0.5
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


def fastmri_random(
    shape: Sequence[int], acceleration: float, *, seed: int = 0, centre: int | None = None
) -> np.ndarray:
    """Returns fastMRI's random mask: whole readouts, each kept with the same chance outside the centre.

    For one seed, it is the mask that fastMRI's own code draws.
    """
    lines, share = _fastmri_start(shape, acceleration, centre)
    lines |= seeded(np.random.RandomState, seed).uniform(size=len(lines)) < float(share)
    return np.repeat(lines[:, None], shape[-1], axis=-1)


def fastmri_equispaced(
    shape: Sequence[int], acceleration: float, *, seed: int = 0, centre: int | None = None
) -> np.ndarray:
    """Returns the mask of fastMRI's brain data: whole readouts at an even step, rounded to the grid."""
    lines, share = _fastmri_start(shape, acceleration, centre)
    if share:
        step = float(1 / share)
        first = seeded(np.random.RandomState, seed).randint(round(step))
        lines[np.rint(np.arange(first, len(lines) - 1, step)).astype(int)] = True
    return np.repeat(lines[:, None], shape[-1], axis=-1)


def seeded(kind: Callable[[int], Generator], seed: int) -> Generator:
    """Returns a random generator. NumPy's own complaint about a seed does not name it."""
    try:
        return kind(seed)
    except (TypeError, ValueError) as error:
        raise ValueError(f"seed must be a whole number from 0 to 2**32 - 1, not {seed!r}") from error


def _fastmri_start(
    shape: Sequence[int], acceleration: float, centre: int | None
) -> tuple[np.ndarray, Fraction]:
    """Returns the central lines, and the share of the others that is due."""
    if len(encodes := _phase_encodes(shape)) > 1:
        raise ValueError(f"shape is {tuple(shape)}, but fastMRI's masks have two axes")
    (count,) = encodes
    if centre is None and acceleration >= 1:
        centre = round(count * (FASTMRI_CENTRE / acceleration))
    width = int(_start(encodes, acceleration, centre)[0].sum())
    lines = np.roll(np.arange(count) < width, (count - width + 1) // 2)
    return lines, max(count / Fraction(acceleration) - width, Fraction(0)) / max(count - width, 1)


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
