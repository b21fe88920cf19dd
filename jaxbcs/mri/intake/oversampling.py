"""Removing readout oversampling, which halves the work of most scans at no loss."""

import math
from dataclasses import replace

import numpy as np

from jaxbcs.mri.grids import SPACE, central, cropped, to_image, to_kspace
from jaxbcs.mri.scan import Scan

MOST_LOST = 6  # samples of one line: the longest burst of spikes
MOST_BROKEN = 0.1  # the share of lines that may lack samples: any more is a sampling pattern
SILENT = 1e-8  # of the strongest power along a line; it keeps the weights of noise-free data finite


def without_oversampling(scan: Scan, readout_only: bool = False) -> Scan:
    """Crops the grid to the wanted window along each axis on which the lines were measured whole.

    A few samples may be missing, as spikes are. Oversampling is what allows them to be filled in.
    """
    axes = [scan.readout_axis or -1] if readout_only else SPACE
    for axis in axes if scan.trajectory is None else ():
        count = _samples_needed(scan, axis)
        if count < scan.grid[axis] and (lines := _broken_lines(scan.mask, axis)) is not None:
            scan = _cropped(scan, axis, count, lines)
    return scan


def _samples_needed(scan: Scan, axis: int) -> int:
    """Returns the fewest central pixels that cover the window, and interpolate onto the same points."""
    size, fine = scan.grid[axis], (scan.interpolated or scan.grid)[axis]
    window, step = range(fine)[scan.window[axis]], size // math.gcd(size, fine)
    if fine == size:
        return len(window)
    for count in range(step, size, step):
        covered = central(fine, count * fine // size)
        if covered.start <= window.start and window.stop <= covered.stop:
            return count
    return size


def _broken_lines(mask: np.ndarray, axis: int) -> np.ndarray | None:
    """Returns the (line, axis) indices of the lines that lack samples, or None if they lack too many."""
    measured, size = mask.sum(axis=axis), mask.shape[axis]
    broken = (measured > 0) & (measured < size)
    few = broken.sum() <= MOST_BROKEN * np.count_nonzero(measured)
    mendable = (measured[broken] >= size - min(MOST_LOST, size // 16)).all()
    return np.argwhere(broken) if few and mendable else None


def _cropped(scan: Scan, axis: int, count: int, broken: np.ndarray) -> Scan:
    grid, interpolated, window = list(scan.grid), list(scan.interpolated or scan.grid), list(scan.window)
    size, fine = grid[axis], interpolated[axis]
    grid[axis], interpolated[axis] = count, count * fine // size
    if fine == size:
        kept, window[axis] = window[axis], slice(None)
    else:
        wanted, start = range(fine)[window[axis]], central(fine, interpolated[axis]).start
        kept, window[axis] = central(size, count), slice(wanted.start - start, wanted.stop - start)
    kspace = cropped(scan.kspace, axis, kept)
    for index in np.unique(broken[:, 0]):
        kspace[index] = cropped(_mended(scan, index, axis, broken[broken[:, 0] == index, 1:]), axis, kept)[0]
    needless = axis != scan.readout_axis and scan.mask.all()  # cropping would smear its few lines over all
    notes = [f"oversampling was removed: {size} samples to {count}"]
    if len(broken):
        notes.append(f"the samples missing from {len(broken)} lines were filled in from the rest of each")
    return replace(
        scan,
        kspace=kspace,
        mask=scan.mask.any(axis, keepdims=True).repeat(count, axis),
        grid=(grid[0], grid[1], grid[2]),
        maps=None if scan.maps is None else scan.maps.take(np.arange(size)[kept], axis),
        calibration=None if scan.calibration is None or needless else cropped(scan.calibration, axis, kept),
        interpolated=tuple(interpolated),
        window=tuple(window),
        notes=(*scan.notes, *notes),
    )


def _mended(scan: Scan, index: int, axis: int, broken: np.ndarray) -> np.ndarray:
    """Returns the k-space of one slice with these lines made whole.

    The missing samples are those that leave the least signal where the whole lines have none, which is the
    estimate of least squared error. So the margin need not be empty.
    """
    profiles, mask = to_image(scan.kspace[index], [axis]), np.moveaxis(scan.mask[index], axis, -1)
    for coil in np.moveaxis(profiles, axis, -1):
        spread = np.square(np.abs(coil[mask.all(axis=-1)]), dtype=float).sum(axis=0)
        weights = 1 / np.sqrt(spread / (spread.max() or 1) + SILENT)
        for line in map(tuple, broken):
            waves = to_image(np.eye(len(weights))[~mask[line]], [-1]).T
            coil[line] -= waves @ np.linalg.lstsq(weights[:, None] * waves, weights * coil[line])[0]
    return to_kspace(profiles, [axis])[None]
