"""Telling an image from k-space. Complex values are k-space unless they show what no object's could."""

import warnings

import numpy as np

from jaxbcs.mri.grids import SPACE, central, to_kspace
from jaxbcs.mri.intake.centring import SHORTEST_AXIS, named
from jaxbcs.mri.intake.draft import Draft

GAIN = 4  # by which a unitary FFT raises an image's peak. It lowers that of k-space, but for a tiny object's
GAIN_ALONG_AXIS = 2.5


def looks_like_image(array: np.ndarray) -> bool:
    """Tells whether an array is real, or has the spectrum of an image: a peak that falls away gradually."""
    planes = np.moveaxis(array, np.argsort(array.shape)[-2:], (-2, -1)[-array.ndim :])
    plane = planes[max(np.ndindex(planes.shape[:-2]), key=lambda at: np.abs(planes[at][..., ::4]).max())]
    if not np.isfinite(plane).all() or not plane.any():
        return False
    if not np.iscomplexobj(plane) or not (plane.imag.any() or array.imag.any()):
        return True
    if plane.ndim < 2 or min(plane.shape) < SHORTEST_AXIS:
        return False
    plane = plane / np.abs(plane).max()
    magnitude = np.abs(plane)
    filled, middle = magnitude > 1e-6, magnitude[*(central(size, 5) for size in plane.shape)]
    undersampled = max(np.diff(filled, axis=axis).sum() for axis in (0, 1)) > 0.2 * filled.sum()
    if undersampled or middle.max() > 1.1 * np.quantile(magnitude, 0.99):
        return False
    spectrum = np.abs(np.fft.fft2(plane, norm="ortho"))
    radius = np.maximum.outer(*(np.abs(np.fft.fftfreq(size)) for size in plane.shape))
    skirt, floor = spectrum[(radius > 1 / 16) & (radius <= 1 / 8)], spectrum[radius > 3 / 8]
    return bool(spectrum.max() > GAIN and np.median(skirt) > 2 * np.median(floor))


def looks_like_coils(images: np.ndarray) -> bool:
    """Tells whether a complex 3-D array shows one object several times, each through a smooth shading."""
    if images.ndim != 3 or not np.iscomplexobj(images):
        return False
    magnitudes = np.abs(np.moveaxis(images, np.argmin(images.shape), 0) / np.abs(images).max())
    whole = np.linalg.norm(magnitudes, axis=0)
    inside = whole > 0.2 * np.quantile(whole, 0.99)
    pairs = inside[1:] & inside[:-1]
    shares = magnitudes / np.where(inside, whole, 1)
    variation = np.sqrt(shares[:, inside].var(axis=1).sum())
    roughness = np.sqrt(np.square(np.diff(shares, axis=1)[:, pairs]).sum() / max(pairs.sum(), 1))
    return bool(variation > max(0.2, 2.5 * roughness))


def warn_if_transformed(draft: Draft) -> None:
    """Warns of axes along which the strongest line looks like an object's profile, not like an echo."""
    envelope, coils = draft.envelope[draft.peak], draft.strongest()
    if envelope.min() >= envelope.max() / 2:  # the k-space of a point is flat
        return
    axes = []
    for axis in SPACE:
        totals = envelope.sum(axis=axis)
        line = np.moveaxis(coils, axis, -1)[:, *np.unravel_index(totals.argmax(), totals.shape)]
        if np.abs(to_kspace(line, [-1])).max() > GAIN_ALONG_AXIS * np.abs(line).max():
            axes.append(axis)
    if axes:
        warnings.warn(
            f"kspace has no peak along {named(axes)} until it is transformed. If it holds images, set the "
            'domain option to "image"; if hybrid space, transform it back; if spokes, give the trajectory. '
            'Set the centre option to "middle" if it is Cartesian k-space',
            stacklevel=2,
        )
