"""Volumes too large for the machine, as independent planes across their fully sampled readout."""

import math
from collections.abc import Callable

import numpy as np

from jaxbcs._memory import memory
from jaxbcs.mri.grids import to_image
from jaxbcs.mri.scan import Scan

IMAGES_PER_COIL = 8  # the data, its maps, and the FFTs' buffers
IMAGES_OF_SOLVER = 20
OVERSAMPLED_IMAGES = 6  # each has 2^ndim times the voxels

Undo = Callable[[np.ndarray], np.ndarray]


def working_memory(scan: Scan) -> int:
    """Returns roughly how many bytes the reconstruction of one slice takes."""
    coils, frames = scan.kspace.shape[1:3]
    images = IMAGES_OF_SOLVER + IMAGES_PER_COIL * coils
    if scan.trajectory is not None:
        images += OVERSAMPLED_IMAGES * 2 ** scan.trajectory.shape[-1]
    return images * frames * math.prod(scan.grid) * scan.kspace.itemsize


def split_readout(scan: Scan) -> tuple[Scan, Undo] | None:
    """Returns None if a slice fits in memory, and else a scan of planes and the way back.

    The way back maps the planes' (slice, time, z, y, x) images to those of the given scan.

    Raises:
        MemoryError: The scan does not fit and cannot be split, or not into small enough parts.
    """
    needed, available = working_memory(scan), memory() - 2 * scan.kspace.nbytes
    if needed <= available:
        return None
    axis = readout_axis(scan) if min(scan.grid) > 1 else None
    if axis is None or needed / scan.grid[axis] > available:
        why = (
            "only volumes with a fully sampled readout can be split" if axis is None else "planes do not fit"
        )
        raise MemoryError(
            f"the scan needs about {(needed + 2 * scan.kspace.nbytes) / 1e9:.2g} GB, but this machine has "
            f"{memory() / 1e9:.2g} GB, and {why}: use fewer coils, frames or slices, or a larger machine"
        )

    def planes(array: np.ndarray) -> np.ndarray:
        moved = np.moveaxis(array, axis, 1)
        return moved.reshape(-1, *moved.shape[2:-2], 1, *moved.shape[-2:])

    def hybrid(kspace: np.ndarray) -> np.ndarray:
        result = np.moveaxis(np.empty(np.moveaxis(kspace, axis, 1).shape, kspace.dtype), 1, axis)
        for coil in np.ndindex(kspace.shape[:2]):  # one at a time, since memory is short
            result[coil] = to_image(kspace[coil], [axis])
        return planes(result)

    def undo(images: np.ndarray) -> np.ndarray:
        volumes = np.asarray(images)[:, :, 0].reshape(-1, scan.grid[axis], *split.mask[0, :, 0].shape)
        return np.moveaxis(volumes, 1, axis)

    mask = planes(scan.mask)
    split = Scan(
        hybrid(scan.kspace),
        mask,
        (1, mask.shape[-2], mask.shape[-1]),
        maps=None if scan.maps is None else planes(scan.maps),
        noise=scan.noise,
        calibration=None if scan.calibration is None else hybrid(scan.calibration),
        source=scan.source,
        notes=(*scan.notes, f"the volume was split along {'zyx'[axis]} to fit in memory"),
    )
    return split, undo


def readout_axis(scan: Scan) -> int | None:
    """Returns an axis of a Cartesian scan along which every measured line, of every slice, is whole."""
    axes = (axis for axis in (-1, -3, -2) if scan.trajectory is None and scan.grid[axis] > 1)
    return next((axis for axis in axes if (scan.mask == scan.mask.take([0], axis)).all()), None)
