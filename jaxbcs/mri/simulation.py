"""Retrospective experiments: masks for a whole scan, added noise, and the image to score against."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxbcs.mri import sampling
from jaxbcs.mri.grids import to_kspace
from jaxbcs.mri.intake.axes import SPATIAL, Names, folded, stack_of
from jaxbcs.mri.scan import Scan

POINT_PATTERNS = (sampling.variable_density, sampling.poisson_disc)


def scan_of(image: np.ndarray, axes: Names = ("y", "x")) -> Scan:
    """Returns the fully sampled, single-coil scan of an image, which is its reference."""
    kspace = to_kspace(folded(image.astype(np.complex64), axes, ("coil", "time", *SPATIAL)))
    z, y, x = kspace.shape[-3:]
    mask = np.broadcast_to(True, kspace[:, 0].shape)
    return Scan(kspace, mask, (z, y, x), stack=stack_of(axes, image.shape), reference=image, simulated=True)


def undersampled(
    scan: Scan,
    pattern: Callable[..., np.ndarray],
    acceleration: float,
    *,
    seed: Any,
    centre: int | float | None,
    per_frame: bool,
) -> Scan:
    """Returns the scan with a pattern's samples only. The pattern covers the phase-encoded axes.

    If the readout's axis is not known, it is x in a volume. A slice is then sampled in both its axes.

    Args:
        centre: The width of the fully sampled centre: a number of lines or, as a float, their share.
        per_frame: Whether each frame of a series has a mask of its own.
    """
    if scan.trajectory is not None:
        raise ValueError("sampling patterns are Cartesian: give a mask of the trajectory's samples instead")
    volume = scan.grid[0] > 1
    readout = scan.readout_axis or (-1 if volume else -3)
    encoded = [axis for axis in range(-3 if volume else -2, 0) if axis != readout]
    plane = [scan.grid[axis] for axis in encoded]
    if len(plane) == 1 and pattern not in POINT_PATTERNS:
        plane.append(1)  # a pattern of lines wants an axis for them to run along
    width = round(plane[0] * centre) if isinstance(centre, float) else centre
    frames = range(scan.mask.shape[1] if per_frame else 1)
    masks = [pattern(plane, acceleration, seed=seed + frame, centre=width) for frame in frames]
    shape = [size if axis in encoded else 1 for axis, size in enumerate(scan.grid, -3)]
    mask = np.reshape(masks, (-1, *shape)) & scan.mask
    if not mask.any():
        raise ValueError("the pattern keeps no sample: lower the acceleration, or widen the centre")
    if readout == -3 and not volume:  # no axis of the slice, so it is not saved with it
        along = "along z, as in one plane of a 3-D scan" if pattern in POINT_PATTERNS else "along x"
        scan = replace(scan, readout_axis=None)
    else:
        along = f"along {SPATIAL[readout]}"
    notes = (*scan.notes, f"the readouts were kept whole, and taken to run {along}")
    return replace(scan, kspace=scan.kspace * mask[:, None], mask=mask, notes=notes)


def with_noise(scan: Scan, level: float, seed: int) -> Scan:
    """Adds complex white noise to the measured samples. `level` is its deviation over the image's peak."""
    if not 0 <= level < np.inf:
        raise ValueError(f"the noise level must not be negative, but it is {level}")
    deviation = level * np.abs(true_image(scan)).max()
    rng = sampling.seeded(np.random.default_rng, seed)
    real, imaginary = rng.normal(0, deviation / np.sqrt(2), (2, *scan.kspace.shape))
    noise = ((real + 1j * imaginary) * scan.mask[:, None]).astype(scan.kspace.dtype)
    return replace(scan, kspace=scan.kspace + noise, noise=None)


def true_image(scan: Scan) -> np.ndarray:
    """Returns the scan's reference, or else the finished image of its samples, which must be complete."""
    if scan.reference is not None:
        return scan.reference
    if scan.trajectory is None and not is_complete(scan):
        raise ValueError(f"it is undersampled already ({scan.acceleration:.2f}x), so it gives no true image")
    from jaxbcs.mri.encoding import combine

    return scan.finish(combine(scan))


def is_complete(scan: Scan) -> bool:
    """Tells whether the samples fill the box that they span, but for corners and chance zeros."""
    measured = scan.mask.any(axis=(0, 1))
    spanned = np.prod([np.ptp(indices) + 1 for indices in np.nonzero(measured)])
    return bool(scan.mask.sum(axis=(2, 3, 4)).min() >= 0.75 * spanned)
