"""Centred grids on the host: transforms, padding and cropping about index N // 2."""

import math
from collections.abc import Sequence

import numpy as np

SPACE = (-3, -2, -1)


def to_kspace(image: np.ndarray, axes: Sequence[int] = SPACE) -> np.ndarray:
    """Returns the centred, unitary FFT."""
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def to_image(kspace: np.ndarray, axes: Sequence[int] = SPACE) -> np.ndarray:
    """Returns the centred, unitary inverse FFT."""
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def central(size: int, kept: int) -> slice:
    """Returns the `kept` indices around the centre of an axis of this size."""
    start = size // 2 - kept // 2
    return slice(start, start + kept)


def phase_ramp(grid: Sequence[int], shift: Sequence[int]) -> np.ndarray:
    """Returns the factor on a grid that moves its centred Fourier transform by so many samples."""
    turns = np.ix_(*((np.arange(n) - n // 2) * step % n / n for n, step in zip(grid, shift, strict=True)))
    return np.asarray(math.prod(np.exp(2j * np.pi * along) for along in turns))


def cropped(kspace: np.ndarray, axis: int, kept: slice) -> np.ndarray:
    """Returns the k-space of these pixels along an axis of (slice, coil, ...) k-space with whole lines."""
    lines = np.moveaxis(kspace, axis, -1)
    result = np.zeros(np.moveaxis(lines[..., kept], -1, axis).shape, kspace.dtype)
    for coil in np.ndindex(kspace.shape[:2]):  # one at a time, to hold no further copies
        used = lines[coil].any(-1)
        profiles = to_image(lines[coil][used], [-1])
        np.moveaxis(result, axis, -1)[coil][used] = to_kspace(profiles[:, kept], [-1])
    return result


def interpolate(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Resamples (slice, time, z, y, x) images by padding or cropping k-space. Intensity is kept."""
    grid = image.shape[-3:]
    if tuple(shape) == grid:
        return image
    kspace = to_kspace(image)
    shared = np.minimum(grid, shape)
    resized = np.zeros((*image.shape[:-3], *shape), kspace.dtype)
    resized[:, :, *map(central, shape, shared)] = kspace[:, :, *map(central, grid, shared)]
    return to_image(resized) * math.sqrt(math.prod(shape) / math.prod(grid))
