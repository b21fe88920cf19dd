"""Finding the centre of k-space, and that of the image. Only strong evidence changes the data."""

import warnings

import numpy as np

from jaxbcs.mri.grids import SPACE, central, to_image
from jaxbcs.mri.intake.axes import SPATIAL
from jaxbcs.mri.intake.draft import Draft

SHORTEST_AXIS = 16  # a shorter axis is too weak a witness
FEWEST_SAMPLES = 16
PEAK_CONTRAST = 8  # mean power around a peak, over the mean power elsewhere
PREVIEW = 32  # pixels along each axis of the image in which the object is looked for
SPLIT_CONTRAST = 8  # the image's power at its edge over that in its middle; fold-over gives up to 3


def centre_kspace(draft: Draft, centre: str | None, maps: np.ndarray | None) -> None:
    """Moves frequency zero to index N // 2 and, unless `centre` is given, the object to the middle."""
    if centre == "middle":
        return
    shape = draft.kspace.shape
    if centre == "corner":
        _from_corner(draft, [axis for axis in SPACE if shape[axis] > 1])
        return
    peaks = energy_peaks(draft.envelope[:, None])
    if cornered := [axis for axis, peak in peaks.items() if _at_corner(peak, shape[axis])]:
        _warn(
            f"kspace has its centre in the corner (along {named(cornered)}) and was shifted; "
            'set the centre option to "corner" to confirm this, or to "middle" to prevent it'
        )
        _from_corner(draft, cornered)
    else:
        warn_if_off_centre(peaks, shape)
        _join_halves(draft, [axis for axis in peaks if _near_middle(peaks[axis], shape[axis])], maps)


def energy_peaks(kspace: np.ndarray) -> dict[int, int]:
    """Returns the index of the peak of energy, along each spatial axis that has a clear one."""
    power, counts = np.zeros(kspace.shape[-3:]), np.zeros(kspace.shape[-3:], np.int32)
    for index in np.ndindex(kspace.shape[:-3]):
        magnitude = np.abs(kspace[index])
        power += np.square(magnitude, dtype=float)
        counts += magnitude > 0
    peaks = {}
    for axis in SPACE:
        size = kspace.shape[axis]
        if size < SHORTEST_AXIS:
            continue
        energy, count = profile(power, axis), profile(counts, axis)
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
        if not _near_middle(peak, shape[axis]):
            _warn(
                f"the energy of kspace peaks at index {peak} along {SPATIAL[axis]}, far from its stated "
                f"centre at {shape[axis] // 2}: expect a phase ramp, and check how the samples were placed"
            )


def corner_peaked(kspace: np.ndarray) -> bool | None:
    """Tells whether the energy peaks in the corner, or None if it has no clear peak."""
    peaks = energy_peaks(kspace)
    return all(_at_corner(peak, kspace.shape[axis]) for axis, peak in peaks.items()) if peaks else None


def profile(array: np.ndarray, axis: int) -> np.ndarray:
    """Returns the sum over all other axes."""
    return array.sum(axis=tuple(other for other in range(-array.ndim, 0) if other != axis))


def named(axes: list[int]) -> str:
    """Returns spatial axes in words."""
    return " and ".join(SPATIAL[axis] for axis in axes)


def _from_corner(draft: Draft, axes: list[int]) -> None:
    draft.mask = np.fft.fftshift(draft.mask, axes)
    draft.rewrite(lambda kspace: np.fft.fftshift(kspace, axes))
    # A plain FFT has the image's origin in the corner too; unshifted scanner data has it in the middle.
    if np.mean([_centrality(draft.strongest(), axis) for axis in axes]) < 0.05:
        _shift_image(draft, axes)


def _join_halves(draft: Draft, axes: list[int], maps: np.ndarray | None) -> None:
    """Shifts an image that has its object at the edges, and background in the middle."""
    if not axes:
        return
    images = _preview(draft.strongest())
    power = np.square(np.abs(images)).sum(axis=0)
    split = [axis for axis in axes if _split_contrast(profile(power, axis)) > SPLIT_CONTRAST]
    if not split:
        return
    found = f"the object lies split between the edges or corners of the image (along {named(split)})"
    if maps is not None:
        sensitivities = maps[draft.peak[0], 0]
        if _match(np.fft.fftshift(images, split), sensitivities) <= 1.01 * _match(images, sensitivities):
            _warn(f"{found}, and the maps agree with that: apply fftshift to the result")
            return
    _warn(
        f"{found}, as when every second line has the opposite sign: it was shifted by half the field of "
        'view; set the centre option to "middle" to prevent this'
    )
    _shift_image(draft, split)


def _preview(kspace: np.ndarray) -> np.ndarray:
    """Returns small images of (coil, z, y, x) k-space."""
    block = _normalised(kspace[:, *(central(size, min(size, PREVIEW)) for size in kspace.shape[1:])])
    for axis in SPACE:
        block = block * _along(axis, np.hanning(block.shape[axis] + 2)[1:-1])
    return to_image(block)


def _split_contrast(power: np.ndarray) -> float:
    """Returns the power across the edge over that in the middle. A faint edge needs a wide gap there."""
    edge, middle = min(power[1], power[-1]), power[central(len(power), 5)]
    gap = middle.min() if edge > 0.15 * power.max() else middle[1:-1].max()
    return float(edge / max(gap, 1e-6 * power.max()))


def _match(images: np.ndarray, maps: np.ndarray) -> float:
    """Returns how much of small coil images the (coil, z, y, x) maps explain."""
    for axis in SPACE:
        maps = maps.take(np.arange(images.shape[axis]) * maps.shape[axis] // images.shape[axis], axis)
    maps = _normalised(maps)
    norms = np.maximum(np.linalg.norm(maps, axis=0), 1e-12)
    return float(np.linalg.norm((maps.conj() * images).sum(axis=0) / norms))


def _shift_image(draft: Draft, axes: list[int]) -> None:
    kspace = draft.writable()
    for axis in axes:
        size = kspace.shape[axis]
        ramp = np.exp(2j * np.pi * ((np.arange(size) - size // 2) * (size // 2) % size) / size)
        kspace *= _along(axis, ramp.astype(kspace.dtype))


def _along(axis: int, values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *[1] * (-1 - axis))


def _centrality(kspace: np.ndarray, axis: int) -> float:
    """Returns 1 for an image with all its energy mid-axis, and -1 for one with it all at the ends."""
    lines = np.moveaxis(_normalised(kspace), axis, 0)
    return float(np.vdot(lines[:-1], lines[1:]).real / max(np.vdot(lines, lines).real, 1))


def _normalised(array: np.ndarray) -> np.ndarray:
    """Scales to peak 1, so that squares neither underflow nor overflow."""
    return array / max(np.abs(array).max(), np.finfo(array.dtype).tiny)


def _distance(index: np.ndarray | int, other: int, size: int) -> np.ndarray:
    return np.minimum((index - other) % size, (other - index) % size)


def _at_corner(peak: int, size: int) -> bool:
    return bool(_distance(peak, 0, size) <= max(1, size // 32))


def _near_middle(peak: int, size: int) -> bool:
    return abs(peak - size // 2) <= size // 8


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
