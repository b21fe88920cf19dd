"""Telling an image from k-space."""

import numpy as np


def looks_like_image(array: np.ndarray) -> bool:
    """Tells an image from k-space: it is real, or its energy is far more concentrated after an FFT."""
    if not np.isfinite(array).all() or not array.any():
        return False
    if not np.iscomplexobj(array) or not array.imag.any():
        return True
    if np.sort((1, 1, *array.shape))[-2] < 16:
        return False
    longest = np.argsort(array.shape)[-2:]
    peak = np.unravel_index(np.abs(array).argmax(), array.shape)
    plane = array[tuple(slice(None) if axis in longest else index for axis, index in enumerate(peak))]
    plane = plane / np.abs(plane).max()
    if np.count_nonzero(plane) < 0.1 * plane.size:
        return False
    spectrum = np.fft.fft2(plane)
    return all(_concentration(spectrum, axis) > _concentration(plane, axis) + 0.15 for axis in (0, 1))


def _concentration(plane: np.ndarray, axis: int) -> float:
    """Returns the share of the energy that lies in the strongest sixteenth of the lines along an axis."""
    energy = np.sort(np.sum(np.abs(plane) ** 2, axis))
    return float(energy[-max(1, len(energy) // 16) :].sum() / energy.sum())
