"""The centre of k-space on a grid, from which coil maps are estimated."""

import itertools
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Complex

from jaxbcs.mri.grids import central, to_kspace
from jaxbcs.mri.scan import Scan
from jaxbcs.operators import NonCartesian
from jaxbcs.solver.cg import conjugate_gradient

WIDTH = 24
MARGIN = 4  # gridding is poor this near to where the samples end
FARTHEST_SAMPLE = 0.85  # in cycles per field of view, from a grid point that counts as measured
GRIDDING_ITERATIONS = 20


class Centre(NamedTuple):
    """A block around frequency zero, which lies at index N // 2 of each axis."""

    kspace: Complex[np.ndarray, "coil z y x"]
    measured: Bool[np.ndarray, "z y x"]

    def full_block(self) -> Complex[np.ndarray, "coil z y x"]:
        """Returns the fully sampled block around frequency zero whose shortest side is the longest."""
        gaps = ~self.measured
        for axis in range(3):  # count the gaps in every centred block at once
            distance = np.arange(gaps.shape[axis]) - gaps.shape[axis] // 2
            gaps = gaps.take(np.argsort(abs(distance + 0.25)), axis).cumsum(axis)
        blocks = np.argwhere(gaps == 0) + 1
        if not len(blocks):
            return self.kspace[:, :0, :0, :0]
        shortest = np.where(blocks == self.measured.shape, WIDTH, blocks).min(axis=1)
        best = blocks[np.lexsort((blocks.prod(axis=1), shortest))[-1]]
        return self.kspace[:, *map(central, self.measured.shape, best)]


def centre_of(scan: Scan, index: int) -> Centre:
    """Returns a slice's centre: from its calibration scan if that is no worse, else its average over time."""
    own = (_averaged if scan.trajectory is None else _gridded)(scan, index)
    if scan.calibration is None:
        return own
    kspace = _cropped(scan.calibration[index])
    separate = Centre(kspace, np.asarray(kspace.any(axis=0)))
    return max(separate, own, key=lambda centre: (centre.full_block().size, centre.measured.sum()))


def _averaged(scan: Scan, index: int) -> Centre:
    kspace, counts = _cropped(scan.kspace[index]), _cropped(scan.mask[index]).sum(axis=0)
    return Centre((kspace.sum(axis=1) / np.maximum(counts, 1)).astype(kspace.dtype), counts > 0)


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


@partial(jax.jit, static_argnums=3)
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


def _cropped(array: np.ndarray) -> np.ndarray:
    z, y, x = (central(size, min(size, WIDTH)) for size in array.shape[-3:])
    return array[..., z, y, x]
