"""A synthetic object, and smooth coils around it."""

import numpy as np

from tests.dense import random


def fft(image, ndim=2):
    axes = range(-ndim, 0)
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def phantom(shape, coils=6, noise=0.0, size=0.7):
    """Returns a positive image, its unit-norm maps, and their k-space. The object has a phase of its own."""
    r = np.meshgrid(*((np.arange(n) - n // 2) / (n / 2) for n in shape), indexing="ij")
    radius = np.linalg.norm(r, axis=0)
    image = (radius < size) * (1 - 0.4 * (np.hypot(r[-2] - 0.2, r[-1]) < 0.2))
    maps = []
    for angle in 2 * np.pi * np.arange(coils) / coils:
        towards = (
            np.cos(angle) * r[-2] + np.sin(angle) * r[-1] + 0.5 * np.cos(2 * angle) * r[0] * (len(r) > 2)
        )
        maps.append(np.exp((1.2 + 1j) * towards + 1j * (angle + 2 * r[-1])))
    maps = np.array(maps) / np.linalg.norm(maps, axis=0)
    kspace = fft(maps * image, len(shape)) + noise * random(np.random.default_rng(0), maps.shape, complex)
    return image, maps, kspace.astype("complex64")
