"""Finding the centre of k-space, and the padding around it. Only strong evidence changes the data.

K-space here is (slice, coil, time, z, y, x) and a mask (slice, time, z, y, x).
"""

import warnings

import numpy as np

from jaxbcs.mri.grids import SPACE, central
from jaxbcs.mri.intake.axes import SPATIAL

SHORTEST_AXIS = 16  # a shorter axis is too weak a witness
FEWEST_SAMPLES = 16
PEAK_CONTRAST = 8  # mean power around a peak, over the mean power elsewhere
MASK_EVIDENCE = 14  # log-likelihood ratio against a uniform mask: about one in a million


def centred(kspace: np.ndarray, mask: np.ndarray, centre: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Returns k-space and its mask with frequency zero at index N // 2."""
    if centre == "middle":
        return kspace, mask
    if centre == "corner":
        axes = [axis for axis in SPACE if kspace.shape[axis] > 1]
    else:
        peaks = energy_peaks(kspace)
        axes = [axis for axis, peak in peaks.items() if _at_corner(peak, kspace.shape[axis])]
        if not axes:
            warn_if_off_centre(peaks, kspace.shape)
            _warn_if_split(kspace, list(peaks))
            return kspace, mask
        _warn(
            f"kspace has its centre in the corner (along {_named(axes)}) and was shifted; "
            'set the centre option to "corner" to confirm this, or to "middle" to prevent it'
        )
    kspace, mask = np.fft.fftshift(kspace, axes), np.fft.fftshift(mask, axes)
    # A plain FFT has the image's origin in the corner too; unshifted scanner data has it in the middle.
    if np.mean([_centrality(kspace, axis) for axis in axes]) < 0.05:
        for axis in axes:
            size = kspace.shape[axis]
            ramp = np.exp(2j * np.pi * (np.arange(size) - size // 2) * (size // 2) / size)
            kspace *= ramp.astype(kspace.dtype).reshape(-1, *[1] * (-1 - axis))
    return kspace, mask


def aligned_mask(kspace: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Returns the mask, shifted if it plainly has its centre in another place than k-space has."""
    dense_at = _dense_place(mask)
    finite = np.where(np.isfinite(kspace), kspace, 0)
    support = finite.any(axis=1)
    misses = np.count_nonzero(mask & ~support)
    if dense_at != "corner" and not misses and not _corner_peaked(finite):
        return mask
    for shift, place in ((np.fft.fftshift, "corner"), (np.fft.ifftshift, "middle")):
        shifted = shift(mask, SPACE)
        shifted_misses = np.count_nonzero(shifted & ~support)
        explains_zeros = misses >= 4 * FEWEST_SAMPLES and shifted_misses <= misses // 100
        meets_peak = dense_at == place and _corner_peaked(finite) is (place == "middle")
        if explains_zeros or (meets_peak and shifted_misses <= misses + np.count_nonzero(mask) // 20):
            _warn("mask and kspace have their centres in different places: the mask was shifted to match")
            return shifted
    return mask


def without_padding(kspace: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Returns the mask, cleared on the lines of zeros with which k-space was padded."""
    support = np.asarray(kspace.any(axis=1))
    inside = np.zeros(mask.shape[-3:], bool)
    box = []
    for axis in SPACE:
        size, lines = mask.shape[axis], np.flatnonzero(_profile(support, axis))
        width = lines[-1] + 1 - lines[0] if len(lines) else 0
        padded = max(SHORTEST_AXIS // 2, size // 4) <= width <= size - 2
        box.append(slice(lines[0], lines[-1] + 1) if padded else slice(None))
    inside[*box] = True
    trimmed = mask & inside
    dropped = np.count_nonzero(mask) - np.count_nonzero(trimmed)
    if not dropped or np.count_nonzero(support) < 0.5 * np.count_nonzero(trimmed):
        return mask
    _warn(f"kspace is padded with zeros: {dropped} points of the mask there are taken as not measured")
    return trimmed


def energy_peaks(kspace: np.ndarray) -> dict[int, int]:
    """Returns the index of the peak of energy, along each spatial axis that has a clear one."""
    power = np.square(_normalised(np.abs(kspace))).sum(axis=1)
    peaks = {}
    for axis in SPACE:
        size = kspace.shape[axis]
        if size < SHORTEST_AXIS:
            continue
        energy, count = _profile(power, axis), _profile(power > 0, axis)
        peak = int(energy.argmax())
        near = _distance(np.arange(size), peak, size) <= size // 8
        if min(count[near].sum(), count[~near].sum()) >= FEWEST_SAMPLES and (
            energy[near].sum() / count[near].sum() > PEAK_CONTRAST * energy[~near].sum() / count[~near].sum()
        ):
            peaks[axis] = peak
    return peaks


def warn_if_off_centre(peaks: dict[int, int], shape: tuple[int, ...]) -> None:
    """Warns of energy peaks that lie far from index N // 2."""
    for axis, peak in peaks.items():
        if abs(peak - shape[axis] // 2) > shape[axis] // 8:
            _warn(
                f"the energy of kspace peaks at index {peak} along {SPATIAL[axis]}, far from its stated "
                f"centre at {shape[axis] // 2}: expect a phase ramp, and check how the samples were placed"
            )


def _warn_if_split(kspace: np.ndarray, axes: list[int]) -> None:
    if len(axes) > 1 and all(_centrality(kspace, axis) < -0.25 for axis in axes):
        _warn(
            "the object lies in the corners of the image, as it does for fftshift(fft(image)): "
            'apply fftshift to the result, or ifftshift to kspace and set the centre option to "corner"'
        )


def _corner_peaked(kspace: np.ndarray) -> bool | None:
    """Tells whether the energy peaks in the corner, or None if it has no clear peak."""
    peaks = energy_peaks(kspace)
    return all(_at_corner(peak, kspace.shape[axis]) for axis, peak in peaks.items()) if peaks else None


def _dense_place(mask: np.ndarray) -> str | None:
    """Returns "middle" or "corner" where a mask is much denser than chance allows."""
    pattern = mask[0, 0]
    for axis in SPACE:  # a whole line counts as one choice
        if (pattern == pattern.take([0], axis)).all():
            pattern = pattern.take([0], axis)
    middle, corner = _density_evidence(pattern), _density_evidence(np.fft.fftshift(pattern))
    if max(middle, corner) < max(MASK_EVIDENCE, 4 * min(middle, corner)):
        return None
    return "middle" if middle > corner else "corner"


def _density_evidence(pattern: np.ndarray) -> float:
    """Returns the greatest log-likelihood ratio for a central box being denser than the whole."""
    overall, evidence = pattern.mean(), 0.0
    for fraction in (4, 6, 8, 12, 16, 32):
        box = pattern[*(central(size, max(1, size // fraction)) for size in pattern.shape)]
        local = min(box.mean(), 1 - 1e-9)
        if local > overall:
            divergence = local * np.log(local / overall) + (1 - local) * np.log((1 - local) / (1 - overall))
            evidence = max(evidence, box.size * divergence)
    return evidence


def _centrality(kspace: np.ndarray, axis: int) -> float:
    """Returns 1 for an image with all its energy mid-axis, and -1 for one with it all at the ends."""
    lines = np.moveaxis(_normalised(kspace), axis, 0)
    return float(np.vdot(lines[:-1], lines[1:]).real / max(np.vdot(lines, lines).real, 1))


def _normalised(array: np.ndarray) -> np.ndarray:
    """Scales to peak 1, so that squares neither underflow nor overflow."""
    return array / max(np.abs(array).max(), np.finfo(array.dtype).tiny)


def _profile(array: np.ndarray, axis: int) -> np.ndarray:
    return array.sum(axis=tuple(other for other in range(-array.ndim, 0) if other != axis))


def _distance(index: np.ndarray | int, other: int, size: int) -> np.ndarray:
    return np.minimum((index - other) % size, (other - index) % size)


def _at_corner(peak: int, size: int) -> bool:
    return bool(_distance(peak, 0, size) <= max(1, size // 32))


def _named(axes: list[int]) -> str:
    return " and ".join(SPATIAL[axis] for axis in axes)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
