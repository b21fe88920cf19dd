"""Finding the grid that a sequence's positions encode, and whether they lie on it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Readout

TOLERANCE = 0.05  # of a grid's step: gradients are stored to six digits, and their areas add up
FINEST = 1 / 8  # the shortest step of a grid, in cycles per field of view


class Lattice(NamedTuple):
    """Evenly spaced positions along an axis, in cycles per field of view. `offset` counts as zero."""

    step: float
    offset: float = 0

    def steps(self, k: np.ndarray) -> np.ndarray:
        """Returns positions in steps."""
        return (k - self.offset) / self.step

    def holds(self, k: np.ndarray) -> bool:
        """Tells whether all these positions lie on the lattice."""
        return bool(np.abs(self.steps(k) - self.steps(k).round()).max() <= TOLERANCE)


def placed(readouts: Sequence[Readout], view: np.ndarray) -> tuple[list[Readout], Protocol, np.ndarray]:
    """Places readouts whose trajectory is along the sequence's x, y and z, in 1/m.

    Returns:
        The readouts, their grid, and the sequence's axis that each of the image's z, y and x runs along.
    """
    scale = np.where(view > 0, view, view.max())
    paths = [np.asarray(readout.trajectory) * scale for readout in readouts]
    imaged = [path for path, readout in zip(paths, readouts, strict=True) if readout.imaging]
    sweeps = np.max([np.ptp(path, axis=0) for path in imaged], axis=0) > 0.5
    encoded = np.ptp(np.concatenate(imaged), axis=0) > 0.5
    if encoded.sum() < 2 or not sweeps.any():
        raise ValueError("its sequence encodes no image: as spectroscopy does, it moves along under two axes")
    axes = np.lexsort((-np.arange(3), sweeps, encoded))  # the slice's normal first, and the readout last
    paths, imaged, sweeps = [p[:, axes] for p in paths], [p[:, axes] for p in imaged], sweeps[axes]
    k = np.concatenate(imaged) * encoded[axes]
    across = [None if sweeps[axis] else _lattice(k[:, axis]) for axis in (0, 1)]
    if across[0] and across[1]:
        lattices = [across[0], across[1], _along(imaged)]
        sizes = [_size(lattice.steps(k[:, axis])) for axis, lattice in enumerate(lattices)]
        if not lattices[2].holds(k[:, 2]):
            sizes[2] = 2 * max(1, round(np.abs(lattices[2].steps(k[:, 2])).max()))
        readouts = [_line(r, path, lattices, sizes[0] > 1) for r, path in zip(readouts, paths, strict=True)]
    else:
        lattices = [across[0] or Lattice(1), Lattice(1), Lattice(1)]
        sizes = [_size(lattices[0].steps(k[:, 0])), *_sizes_in_plane(k[:, 1:], scale[axes][1:])]
        readouts = [
            _spoke(readout, path, across[0], sizes[0] > 1)
            for readout, path in zip(readouts, paths, strict=True)
        ]
    steps, millimetres = np.array([lattice.step for lattice in lattices]), 1000 * view[axes]
    recon = np.maximum(1, np.rint(sizes * np.minimum(steps, 1))).astype(int)
    whole = millimetres / steps
    protocol = Protocol(
        encoded=tuple(sizes),
        encoded_view=tuple(whole.tolist()),
        recon=tuple(recon.tolist()),
        recon_view=tuple((whole * recon / sizes).tolist()),
        cartesian=bool(across[0] and across[1]),
    )
    return readouts, protocol, axes


def _lattice(k: np.ndarray) -> Lattice | None:
    """Returns the lattice of phase encodings: the field of view's, or a finer one if that is oversampled."""
    levels = np.unique(k.round(3))
    gaps = np.diff(levels)
    finest = gaps[gaps > FINEST / 2].min(initial=1)
    for step in (1, np.ptp(levels) / max(1, round(np.ptp(levels) / finest))):
        if step >= FINEST and (lattice := _through(k, step)).holds(k):
            return lattice
    return None


def _along(paths: Sequence[np.ndarray]) -> Lattice:
    """Returns the readouts' lattice. For samples on ramps, it is the field of view's."""
    kx = paths[0][:, 2]
    lattice = _through(kx, abs(kx[-1] - kx[0]) / (len(kx) - 1))
    even = np.ptp(np.diff(kx)) < TOLERANCE * lattice.step and lattice.holds(kx)
    return lattice if even else Lattice(1)


def _through(k: np.ndarray, step: float) -> Lattice:
    """Returns the lattice through the innermost position, taking half a step off zero for zero itself."""
    innermost = k[np.abs(k).argmin()] / step
    return Lattice(step, step * (innermost - math.floor(innermost + 0.25)))


def _size(steps: np.ndarray) -> int:
    """Returns the smallest usual matrix that holds these steps from the centre."""
    low, high = -round(steps.min()), round(steps.max())
    if high > low + 1:  # partial Fourier leaves out the start, so the end is the edge or one short of it
        return 4 * math.ceil(high / 2)
    return max(2 * max(low, high), low + high + 1)


def _sizes_in_plane(k: np.ndarray, view: np.ndarray) -> list[int]:
    """Returns the matrix of a spiral or a star, whose pixels are square if it is round."""
    reach = np.abs(k).max(axis=0) / view
    if reach.min() > 0.8 * reach.max():
        reach[:] = reach.max()
    return [2 * math.ceil(cycles - TOLERANCE) for cycles in reach * view]


def _line(readout: Readout, path: np.ndarray, lattices: Sequence[Lattice], volume: bool) -> Readout:
    z, y, x = (lattice.steps(k) for lattice, k in zip(lattices, path.T, strict=True))
    backward, first, middle = bool(x[-1] < x[0]), round(x[0]), len(x) // 2
    line = readout._replace(
        centre=first + 1 if backward else -first,
        backward=backward,
        line=round(y[middle]),
        partition=round(z[middle]) if volume else 0,
        trajectory=None,
    )
    return line if np.abs(x - line.columns).max() <= TOLERANCE else line._replace(kx=x)


def _spoke(readout: Readout, path: np.ndarray, planes: Lattice | None, volume: bool) -> Readout:
    if planes is None:
        return readout._replace(trajectory=path[:, ::-1] if volume else path[:, :0:-1])
    return readout._replace(trajectory=path[:, :0:-1], partition=round(planes.steps(path[:, 0])[0]) * volume)
