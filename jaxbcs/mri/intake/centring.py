"""Finding the centre of k-space. An object's place or size is no evidence, and earns a warning at most."""

import warnings

import numpy as np

from jaxbcs.mri.grids import SPACE, central, phase_ramp, to_image
from jaxbcs.mri.intake.axes import SPATIAL
from jaxbcs.mri.intake.draft import Draft

SHORTEST_AXIS = 16  # a shorter axis is too weak a witness
FEWEST_SAMPLES = 16
PEAK_CONTRAST = 8  # mean power around a peak, over the mean power elsewhere
OUTLIERS = 8  # so many samples may be spikes, and count for no more than the next strongest
PREVIEW = 64  # pixels along each axis of the image in which the object is looked for
EDGE, GAP = 0.6, 0.2  # a split object's profile: at the edge over its peak, and in the middle over the edge


def centre_kspace(draft: Draft, centre: str | None) -> None:
    """Moves frequency zero to index N // 2 from where `centre` says, or from a corner that holds the peak."""
    if centre == "corner":
        _from_corner(draft, [axis for axis in SPACE if draft.kspace.shape[axis] > 1])
    elif centre is None and (axes := [axis for axis, cornered in peaks_in_corner(draft).items() if cornered]):
        warnings.warn(
            f"kspace has its centre in the corner (along {named(axes)}) and was shifted; "
            'set the centre option to "corner" to confirm this, or to "middle" to prevent it',
            stacklevel=2,
        )
        _from_corner(draft, axes)
    elif centre is None:
        warn_if_misplaced(draft)


def warn_if_misplaced(draft: Draft) -> None:
    """Warns of a peak far from index N // 2, and of an object that the image's edge cuts in two."""
    for axis, peak in _peaks(draft).items():
        size = draft.kspace.shape[axis]
        if abs(peak - size // 2) > size // 8:
            warnings.warn(
                f"the energy of kspace peaks at index {peak} along {SPATIAL[axis]}, far from its stated "
                f"centre at {size // 2}: pad an asymmetric echo with zeros, or check how samples were placed",
                stacklevel=2,
            )
        elif _is_split(draft.strongest(), axis):
            warnings.warn(
                f"the object seems cut in two by the image's edge along {SPATIAL[axis]}, as when every "
                "second line has the opposite sign: if so, apply fftshift to the image along that axis",
                stacklevel=2,
            )


def peaks_in_corner(draft: Draft) -> dict[int, bool]:
    """Tells, for each spatial axis along which the energy has a clear peak, whether that is at index 0."""
    shape = draft.kspace.shape
    return {
        axis: min(at, shape[axis] - at) <= max(2, shape[axis] // 32) for axis, at in _peaks(draft).items()
    }


def profile(array: np.ndarray, axis: int) -> np.ndarray:
    """Returns the sum over all other axes."""
    return array.sum(axis=tuple(other for other in range(-array.ndim, 0) if other != axis))


def named(axes: list[int]) -> str:
    """Returns spatial axes in words."""
    return " and ".join(SPATIAL[axis] for axis in axes)


def _peaks(draft: Draft) -> dict[int, int]:
    """Returns the index of the peak of energy, along each spatial axis that has a clear one."""
    envelope = np.nan_to_num(draft.envelope[draft.peak], posinf=0)
    ceiling = np.quantile(envelope, max(0, 1 - OUTLIERS / envelope.size), method="lower")
    power, peaks = np.square(np.minimum(envelope, ceiling) / (ceiling or 1)), {}
    for axis in (axis for axis in SPACE if power.shape[axis] >= SHORTEST_AXIS):
        energy, count, size = profile(power, axis), profile(power > 0, axis), power.shape[axis]
        near = (np.arange(size) - energy.argmax() + size // 8) % size <= size // 8 * 2
        if min(count[near].sum(), count[~near].sum()) >= FEWEST_SAMPLES and (
            energy[near].sum() / count[near].sum() > PEAK_CONTRAST * energy[~near].sum() / count[~near].sum()
        ):
            peaks[axis] = int((profile(np.minimum(envelope, 2 * ceiling), axis) * near).argmax())
    return peaks


def _from_corner(draft: Draft, axes: list[int]) -> None:
    """A plain FFT has the image's origin in the corner too; unshifted scanner data has it in the middle."""
    draft.mask = np.fft.fftshift(draft.mask, axes)
    draft.rewrite(lambda kspace: np.fft.fftshift(kspace, axes))
    if np.mean([_centrality(draft.strongest(), axis) for axis in axes]) < 0.05:
        grid = draft.kspace.shape[-3:]
        ramp = phase_ramp(grid, [grid[axis] // 2 * (axis in axes) for axis in SPACE])
        draft.rewrite(lambda kspace: kspace * ramp)


def _centrality(kspace: np.ndarray, axis: int) -> float:
    """Returns 1 for an image with all its energy mid-axis, and -1 for one with it all at the ends."""
    lines = np.moveaxis(kspace / (np.abs(kspace).max() or 1), axis, 0)
    return float(np.vdot(lines[:-1], lines[1:]).real / max(np.vdot(lines, lines).real, 1))


def _is_split(kspace: np.ndarray, axis: int) -> bool:
    """Tells whether the image of (coil, z, y, x) k-space is bright at its edge and empty in its middle."""
    block = kspace[:, *(central(size, min(size, PREVIEW)) for size in kspace.shape[1:])]
    brightness = np.sqrt(profile(np.square(np.abs(to_image(block, [axis])), dtype=float), axis))
    edge, middle = brightness[[-1, 0, 1]].min(), brightness[central(len(brightness), 9)].min()
    return bool(edge > EDGE * brightness.max() and middle < GAP * edge)
