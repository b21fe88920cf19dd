"""Sampling as scanners do it, simulated coils and noise, and a score over the anatomy."""

import numpy as np
from scipy import ndimage

PLANE = (-2, -1)
GOLDEN_ANGLE = np.pi * (np.sqrt(5) - 1) / 2


def centred_kspace(image: np.ndarray, axes: tuple[int, ...] = PLANE) -> np.ndarray:
    """Returns the centred, unitary FFT."""
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def centred_image(kspace: np.ndarray) -> np.ndarray:
    """Returns the inverse of `centred_kspace`."""
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, PLANE), norm="ortho"), PLANE)


def lines(size: int, acceleration: float, centre: int, seed: int | None = None) -> np.ndarray:
    """Returns which lines are measured: a full centre, and regular lines or, with a seed, random ones."""
    place = np.arange(size) - size // 2
    central = (-centre // 2 <= place) & (place < centre // 2)
    if seed is None:
        return central | (place % acceleration == 0)
    chance = (size / acceleration - centre) / (size - centre)
    return central | (np.random.default_rng(seed).random(size) < chance)


def partial_lines(size: int, acceleration: float, centre: int, seed: int | None = None) -> np.ndarray:
    """Returns `lines` with 6/8 partial Fourier."""
    return lines(size, acceleration, centre, seed) & (np.arange(size) >= size // 4)


def spokes(shape: tuple[int, ...], count: int) -> np.ndarray:
    """Returns twice oversampled golden-angle spokes, (spoke, sample, axis) in cycles per field of view."""
    radii = (np.arange(2 * max(shape)) + 0.5) / (2 * max(shape)) - 0.5
    turns = np.exp(1j * GOLDEN_ANGLE * np.arange(count))[:, None] * radii
    return (np.stack([turns.imag, turns.real], -1) * shape).astype(np.float32)


def ring_of_coils(count: int, shape: tuple[int, ...]) -> np.ndarray:
    """Returns the (coil, y, x) sensitivities of loops around the image, with unit norm."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    towards = 1.3 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None] - (x + 1j * y)
    maps = towards / (0.1 + abs(towards) ** 2) ** 2
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)


def noise_like(values: np.ndarray, seed: int) -> np.ndarray:
    """Returns Gaussian noise of unit deviation, complex if the values are."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *values.shape), np.float32)
    return (real + 1j * imaginary) * np.float32(np.sqrt(0.5)) if np.iscomplexobj(values) else real


def anatomy(truth: np.ndarray) -> np.ndarray:
    """Returns where a magnitude image, or any frame of it, shows the object."""
    blurred = ndimage.gaussian_filter(truth.reshape(-1, *truth.shape[-2:]).max(0), 2)
    bright = blurred > 0.12 * np.quantile(blurred, 0.99)
    return ndimage.binary_dilation(ndimage.binary_fill_holes(ndimage.binary_closing(bright, iterations=4)))


def score(image: np.ndarray, truth: np.ndarray, inside: np.ndarray | None = None) -> float:
    """Returns the PSNR of the magnitude over the anatomy, so that blanking the background gains nothing."""
    errors = (abs(np.asarray(image)) - truth)[..., anatomy(truth) if inside is None else inside]
    return float(20 * np.log10(truth.max() / np.sqrt(np.mean(errors**2))))
