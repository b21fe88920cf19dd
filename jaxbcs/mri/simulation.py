"""Retrospective experiments: masks for a whole scan, added noise, and the image to score against."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxbcs.mri.grids import to_kspace
from jaxbcs.mri.intake.axes import SPATIAL, Names, folded, stack_of
from jaxbcs.mri.scan import Scan

Pattern = Callable[..., np.ndarray]


def scan_of(image: np.ndarray, axes: Names = ("y", "x")) -> Scan:
    """Returns the fully sampled, single-coil scan of an image, which is its reference."""
    kspace = to_kspace(folded(image.astype(np.complex64), axes, ("coil", "time", *SPATIAL)))
    z, y, x = kspace.shape[-3:]
    mask = np.broadcast_to(True, kspace[:, 0].shape)
    return Scan(kspace, mask, (z, y, x), stack=stack_of(axes, image.shape), reference=image, simulated=True)


def draw_mask(scan: Scan, pattern: Pattern, acceleration: float, seed: int, per_frame: bool) -> np.ndarray:
    """Returns a mask shaped as the scan's. A volume is sampled in (z, y), with its readouts along x whole."""
    if scan.trajectory is not None:
        raise ValueError("sampling patterns are Cartesian: give a mask of the trajectory's samples instead")
    z, y, x = scan.grid
    plane, shape = ((z, y), (z, y, 1)) if z > 1 else ((y, x), scan.grid)
    frames = range(scan.mask.shape[1] if per_frame else 1)
    masks = [pattern(plane, acceleration, seed=seed + frame).reshape(shape) for frame in frames]
    return np.broadcast_to(np.array(masks), scan.mask.shape)


def with_noise(scan: Scan, level: float, seed: int) -> Scan:
    """Adds complex white noise to the measured samples. `level` is its deviation over the image's peak."""
    if not 0 <= level < np.inf:
        raise ValueError(f"the noise level must not be negative, but it is {level}")
    deviation = level * np.abs(true_image(scan)).max()
    real, imaginary = np.random.default_rng(seed).normal(0, deviation / np.sqrt(2), (2, *scan.kspace.shape))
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
