"""Removing readout oversampling, which halves the work of most scans at no loss."""

from dataclasses import replace

import numpy as np

from jaxbcs.mri.grids import SPACE, to_image, to_kspace
from jaxbcs.mri.scan import Scan


def without_oversampling(scan: Scan) -> Scan:
    """Crops the grid to the wanted window along each axis on which every line was measured whole."""
    for axis in SPACE:
        size, kept = scan.grid[axis], scan.window[axis]
        if (
            scan.trajectory is None
            and (scan.interpolated or scan.grid)[axis] == size > len(range(size)[kept])
            and (scan.mask.any(axis=axis) == scan.mask.all(axis=axis)).all()
        ):
            scan = _cropped(scan, axis)
    return scan


def _cropped(scan: Scan, axis: int) -> Scan:
    kept = np.arange(scan.grid[axis])[scan.window[axis]]

    def crop(kspace: np.ndarray) -> np.ndarray:
        shape = list(kspace.shape)
        shape[axis] = len(kept)
        cropped = np.empty(shape, kspace.dtype)
        for coil in np.ndindex(kspace.shape[:2]):  # one at a time, to hold no further copies
            cropped[coil] = to_kspace(to_image(kspace[coil], [axis]).take(kept, axis), [axis])
        return cropped

    grid, interpolated, window = list(scan.grid), list(scan.interpolated or scan.grid), list(scan.window)
    grid[axis], interpolated[axis], window[axis] = len(kept), len(kept), slice(None)
    return replace(
        scan,
        kspace=crop(scan.kspace),
        mask=scan.mask.take(kept, axis),
        grid=(grid[0], grid[1], grid[2]),
        maps=None if scan.maps is None else scan.maps.take(kept, axis),
        calibration=None if scan.calibration is None else crop(scan.calibration),
        interpolated=tuple(interpolated),
        window=tuple(window),
        notes=(*scan.notes, f"oversampling was removed: {scan.grid[axis]} samples to {len(kept)}"),
    )
