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
