"""The centre of k-space on a grid, from which coil maps are estimated."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Complex

from jaxbcs._programs import program
from jaxbcs.mri.grids import central, to_kspace
from jaxbcs.mri.scan import Scan
from jaxbcs.operators import NonCartesian
from jaxbcs.solver.cg import conjugate_gradient

WIDTH = 24
MARGIN = 4  # gridding is poor this near to where the samples end
FARTHEST_SAMPLE = 0.85  # in cycles per field of view, from a grid point that counts as measured
GRIDDING_ITERATIONS = 20
SLACK = 2  # samples from index N // 2, within which a peak counts as lying there

Offset = tuple[int, ...]
"""How far from index N // 2 frequency zero lies, along z, y and x."""

MIDDLE: Offset = (0, 0, 0)


class Centre(NamedTuple):
    """A block around frequency zero, which lies at index N // 2 of each axis.

    Attributes:
        offset: Where it lay in the scan.
        contrasts: The principal components of all contrasts, if one does not show the whole object.
            `kspace` then gives the maps only their phase.
    """

    kspace: Complex[np.ndarray, "coil z y x"]
    measured: Bool[np.ndarray, "z y x"]
    offset: Offset = MIDDLE
    contrasts: tuple[Complex[np.ndarray, "coil z y x"], ...] = ()

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Centre":
        """Applies a function to the k-space of every contrast."""
        return self._replace(kspace=change(self.kspace), contrasts=tuple(map(change, self.contrasts)))

    def full_block(self, array: np.ndarray | None = None) -> np.ndarray:
        """Returns the fully sampled block whose shortest side is the longest, of `kspace` or of `array`."""
        array = self.kspace if array is None else array
        gaps = ~self.measured
        for axis in range(3):  # count the gaps in every centred block at once
            distance = np.arange(gaps.shape[axis]) - gaps.shape[axis] // 2
            gaps = gaps.take(np.argsort(abs(distance + 0.25)), axis).cumsum(axis)
        blocks = np.argwhere(gaps == 0) + 1
        if not len(blocks):
            return array[..., :0, :0, :0]
        shortest = np.where(blocks == self.measured.shape, WIDTH, blocks).min(axis=1)
        best = blocks[np.lexsort((blocks.prod(axis=1), shortest))[-1]]
        z, y, x = map(central, self.measured.shape, best)
        return array[..., z, y, x]


def centre_of(scan: Scan, index: int, offset: Offset = MIDDLE) -> Centre:
    """Returns a slice's centre: from its calibration scan if that is no worse, else its average over time."""
    own = _averaged(scan, index, offset) if scan.trajectory is None else _gridded(scan, index)
    if scan.calibration is None:
        return own
    kspace = _cropped(scan.calibration[index], offset)
    separate = Centre(kspace, np.asarray(kspace.any(axis=0)), offset)
    return max(separate, own, key=lambda centre: (centre.full_block().size, centre.measured.sum()))


def peak_offset(scan: Scan, index: int) -> Offset:
    """Returns where the data have frequency zero, as an asymmetric echo that was not padded needs.

    It moves to the peak along each axis on which the block about the middle would cut that short. A spike
    does not count, since its surroundings are weak.
    """
    if scan.trajectory is not None:
        return MIDDLE
    coils = scan.kspace[index] if scan.calibration is None else scan.calibration[index, :, None]
    strength = np.asarray(sum(abs(coil).sum(axis=0) for coil in coils))
    peak, offset = np.unravel_index(strength.argmax(), strength.shape), []
    for axis, size in enumerate(strength.shape):
        measured = np.moveaxis(strength, axis, -1)[*np.delete(peak, axis)] > 0
        gaps = np.array([-1, *np.flatnonzero(~measured), size])
        at_peak, at_middle = (min(abs(gaps - at).min(), WIDTH // 2 + 1) for at in (peak[axis], size // 2))
        step = int(peak[axis]) - size // 2
        offset.append(step if abs(step) > SLACK and at_peak > at_middle - abs(step) + 1 else 0)

    def level(at: Offset) -> float:
        block = _cropped(strength, at)
        return float(np.median(block[block > 0])) if block.any() else 0

    return max(MIDDLE, tuple(offset), key=level)


def _averaged(scan: Scan, index: int, offset: Offset) -> Centre:
    kspace, counts = _cropped(scan.kspace[index], offset), _cropped(scan.mask[index], offset).sum(axis=0)
    return Centre((kspace.sum(axis=1) / np.maximum(counts, 1)).astype(kspace.dtype), counts > 0, offset)


def _gridded(scan: Scan, index: int) -> Centre:
    """Fits a small image per coil to the central samples of all frames, and returns its k-space."""
    assert scan.trajectory is not None
    mask, ndim = scan.mask[index], scan.trajectory.shape[-1]
    shape = np.minimum(scan.grid[-ndim:], WIDTH + 2 * MARGIN)
    positions = np.broadcast_to(scan.trajectory, (*mask.shape, ndim))
    inside = (abs(positions) <= shape / 2).all(axis=-1)
    positions, mask, samples = positions[inside], mask[inside], scan.kspace[index][:, inside]
    if not mask.any():
        raise ValueError("the trajectory has no samples near the centre of k-space: give coil maps")
    peak = abs(samples).max() or 1
    images = np.asarray(_fit(positions, mask, samples / peak, tuple(shape.tolist())))
    kspace = to_kspace(peak * images.reshape(len(images), *(1, *shape)[-3:]))

    measured = np.zeros(shape, bool)
    for corner in itertools.product((0, 1), repeat=ndim):
        points = np.floor(positions[mask]).astype(int) + corner
        near = np.linalg.norm(points - positions[mask], axis=1) <= FARTHEST_SAMPLE
        measured[*((points[near] + shape // 2) % shape).T] = True
    return Centre(_cropped(kspace), _cropped(measured.reshape(kspace.shape[1:])))


@partial(program, static=3)
def _fit(positions: Array, mask: Array, samples: Array, shape: tuple[int, ...]) -> Array:
    op = NonCartesian(positions, shape, mask=mask)
    rough = op.preconditioner()
    inverse = rough._replace(values=1 / (rough.values + 0.1))
    return conjugate_gradient(
        jax.jit(lambda x: op.normal(x) + 1e-3 * x),  # traced once for all its uses
        op.adjoint(samples),
        iterations=GRIDDING_ITERATIONS,
        preconditioner=inverse,
    )


def _cropped(array: np.ndarray, offset: Offset = MIDDLE) -> np.ndarray:
    """Returns the block around frequency zero, with zeros where it reaches beyond the grid."""
    grid = array.shape[-3:]
    along = (np.arange(n)[central(n, min(n, WIDTH))] + step for n, step in zip(grid, offset, strict=True))
    z, y, x = places = np.broadcast_arrays(*np.ix_(*along))
    inside = np.all([(at >= 0) & (at < n) for at, n in zip(places, grid, strict=True)], axis=0)
    return np.ascontiguousarray(array[..., z * inside, y * inside, x * inside] * inside)
