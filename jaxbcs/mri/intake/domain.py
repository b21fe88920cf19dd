"""Telling an image from k-space, as a whole or along each axis."""

import warnings

import numpy as np

from jaxbcs.mri.grids import SPACE, to_kspace
from jaxbcs.mri.intake.centring import SHORTEST_AXIS, named
from jaxbcs.mri.intake.draft import Draft

GAIN = 0.15  # in the share of the energy that the strongest lines hold, from an image to its k-space
LINES = 16  # the strongest few tell the domain of their axis


def looks_like_image(array: np.ndarray) -> bool:
    """Tells an image from k-space: it is real, or its energy is far more concentrated after an FFT."""
    longest = np.argsort(array.shape)[-2:]
    others = [axis for axis in range(array.ndim) if axis not in longest]
    planes = array.transpose([*others, *longest])
    indices = list(np.ndindex(planes.shape[:-2]))
    plane = planes[max(indices, key=lambda index: np.abs(planes[index][..., ::4]).max())]
    if not np.isfinite(plane).all() or not plane.any():
        return False
    if not np.iscomplexobj(plane) or not (plane.imag.any() or array.imag.any()):
        return True
    if plane.ndim < 2 or min(plane.shape) < SHORTEST_AXIS or np.count_nonzero(plane) < 0.1 * plane.size:
        return False
    plane = plane / np.abs(plane).max()
    return all(_concentration(np.fft.fft(lines)) > _concentration(lines) + GAIN for lines in (plane, plane.T))


def looks_like_coils(images: np.ndarray) -> bool:
    """Tells whether complex (n, y, x) images show one object, each through a smooth shading of its own."""
    magnitudes = np.abs(images / np.abs(images).max())
    whole = np.linalg.norm(magnitudes, axis=0)
    inside = whole > 0.2 * np.quantile(whole, 0.99)
    pairs = inside[1:] & inside[:-1]
    if not pairs.any():
        return False
    shares = magnitudes / np.where(inside, whole, 1)
    variation = np.sqrt(shares[:, inside].var(axis=1).sum())
    roughness = np.sqrt(np.square(np.diff(shares, axis=1)[:, pairs]).mean(axis=1).sum())
    return bool(variation > max(0.2, 2.5 * roughness))


def to_frequencies(draft: Draft, domain: str | None) -> None:
    """Transforms the axes that hold an image: all if `domain` is "image", else those that look so."""
    if domain == "image":
        axes = [axis for axis in SPACE if draft.kspace.shape[axis] > 1]
    else:
        coils, envelope = draft.strongest(), draft.envelope[draft.peak]
        axes = [axis for axis in SPACE if _is_transformed(coils, envelope, axis)]
        if axes:
            warnings.warn(
                f"kspace has no peak along {named(axes)} until it is transformed, so it was taken as an "
                'image there, and transformed; set the centre option to "middle" to prevent this',
                stacklevel=2,
            )
    if axes:
        draft.rewrite(lambda values: to_kspace(values, axes))


def _is_transformed(coils: np.ndarray, envelope: np.ndarray, axis: int) -> bool:
    """Tells whether the strongest lines along an axis are profiles of an object, with a peaked spectrum."""
    size = envelope.shape[axis]
    strengths = envelope.max(axis=axis)
    if size < SHORTEST_AXIS or not 0 < strengths.max() < np.inf:
        return False
    first, second = np.unravel_index(np.argsort(strengths, axis=None)[-LINES:], strengths.shape)
    lines = np.moveaxis(coils, axis, -1)[:, first, second].reshape(-1, size) / strengths.max()
    spectra = np.fft.fft(lines)
    outline, peak = np.linalg.norm(lines, axis=0), np.linalg.norm(spectra, axis=0).argmax()
    from_centre = min(peak, size - peak, abs(peak - size // 2))
    return bool(
        _concentration(spectra) > max(_concentration(lines) + GAIN, 0.5)
        and from_centre <= size // 16
        and outline.min() < 0.5 * outline.max()  # the k-space of a point is flat
        and np.count_nonzero(outline) > size // 4
    )


def _concentration(lines: np.ndarray) -> float:
    """Returns the share of the energy that lies in the strongest sixteenth of the places along the lines."""
    energy = np.sort(np.square(np.abs(lines)).sum(axis=0))
    return float(energy[-max(1, len(energy) // 16) :].sum() / energy.sum())
