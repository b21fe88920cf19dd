"""What was measured: a user's mask laid over k-space, and the points at which k-space is empty.

An envelope (see `Draft`) and a mask are both (slice, time, *samples).
"""

import warnings

import numpy as np

from jaxbcs.mri.grids import SPACE, central
from jaxbcs.mri.intake.axes import KNOWN, SPATIAL, STACKED, Names, fitting_layout, folded, placements, without
from jaxbcs.mri.intake.centring import FEWEST_SAMPLES, peaks_in_corner, profile
from jaxbcs.mri.intake.draft import Draft

MASK_EVIDENCE = 14  # log-likelihood ratio against a uniform mask: about one in a million
ROUND_OFF = (1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 1e-9, 1e-12)  # where it may end, as shares of the peak
MISFIT = 0.1  # a mask that has this share of its points on zeros may have been laid the wrong way


def laid_over(mask: np.ndarray, names: Names, shape: tuple[int, ...], envelope: np.ndarray) -> np.ndarray:
    """Returns a mask laid out as the envelope of k-space that had these names and this shape.

    Where its shape fits in several ways, the zeros of k-space choose, and else the usual order does.
    """
    ways = _layouts(mask.shape, names, shape)
    options = [spread(mask, layout, names, shape) for layout in ways]
    if len(options) == 1:
        return options[0]
    misses = [float((option & ~(envelope > 0)).sum() / (option.sum() or 1)) for option in options]
    best = int(np.argmin(misses)) if misses[0] > max(2 * min(misses), MISFIT) else 0
    if best and mask.squeeze().ndim > 1:
        _warn(f"mask was taken as ({', '.join(ways[best])}), since only that fits the zeros of kspace")
    elif mask.ndim == 1 and not best and misses[1] <= misses[0] and (options[0] != options[1]).any():
        _warn(
            f"mask has one axis, which was taken as {ways[0][0]} but could be {ways[1][0]}: "
            "give it the shape (n, 1) for rows, or (1, n) for columns"
        )
    return options[best]


def spread(mask: np.ndarray, layout: Names, names: Names, shape: tuple[int, ...]) -> np.ndarray:
    """Returns a mask whose axes are `layout`, less perhaps some of length 1, as (slice, time, *samples)."""
    mask = mask if mask.ndim == len(layout) else mask.squeeze()
    if "coil" in layout:
        some, every = mask.any(axis=layout.index("coil")), mask.all(axis=layout.index("coil"))
        if not np.array_equal(some, every):
            raise ValueError("mask differs between coils, which share their samples: check the axes option")
        mask, layout = np.asarray(some), without(layout, "coil")
    rest = without(names, "coil")
    if layout != rest:
        mask = mask.transpose(np.argsort([rest.index(name) for name in layout], kind="stable"))
    mask = np.expand_dims(mask, [axis for axis, name in enumerate(rest) if name not in layout])
    whole = np.broadcast_to(mask, [size for name, size in zip(names, shape, strict=True) if name != "coil"])
    return folded(whole, rest, ("time", "sample") if "sample" in names else ("time", *SPATIAL))


def aligned(mask: np.ndarray, draft: Draft) -> np.ndarray:
    """Returns the mask, shifted if it plainly has its centre in another place than k-space has."""
    dense_at, peaks, empty = _dense_place(mask), peaks_in_corner(draft), draft.envelope == 0
    misses, cornered = np.count_nonzero(mask & empty), all(peaks.values()) if peaks else None
    if dense_at != "corner" and not misses and not cornered:
        return mask
    for shift, place in ((np.fft.fftshift, "corner"), (np.fft.ifftshift, "middle")):
        shifted = shift(mask, SPACE)
        shifted_misses = np.count_nonzero(shifted & empty)
        explains_zeros = misses >= 4 * FEWEST_SAMPLES and shifted_misses <= misses // 100
        meets_peak = dense_at == place and cornered is (place == "middle")
        if explains_zeros or (meets_peak and shifted_misses <= misses + np.count_nonzero(mask) // 20):
            _warn("mask and kspace have their centres in different places: the mask was shifted to match")
            return shifted
    return mask


def inferred(envelope: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Returns the mask of k-space that came with none, and a note if it has round-off in place of zeros."""
    mask = _support(envelope)
    if not mask.any():
        raise ValueError("kspace is zero everywhere, so its mask is empty: give a mask if that is meant")
    faint = np.count_nonzero(envelope) - np.count_nonzero(mask)
    note = f"kspace holds only round-off at {faint} points, which were taken as not measured"
    mask[_empty(mask)] = mask.any(axis=0)  # a slice of zeros was measured like the others
    return mask, (note,) if faint else ()


def check_not_empty(mask: np.ndarray) -> None:
    """Refuses a mask that leaves a slice with no samples."""
    if _empty(mask).any():
        where = f" for slice {_empty(mask).argmax()}" if mask.any() else ""
        raise ValueError(f"mask is empty{where}: it must be true where kspace was measured")


def without_holes(mask: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """Returns the mask of centred k-space, less the zeros that it claims: padding, corners or lines."""
    support = _support(envelope)
    holes = mask & ~support & support.any(axis=SPACE, keepdims=True)
    frame = np.unravel_index(holes.sum(axis=SPACE).argmax(), holes.shape[:2])
    if not holes.any() or _are_measurements(holes[frame], envelope[frame], mask[frame]):
        return mask
    _warn(f"kspace is zero at {np.count_nonzero(holes)} points of the mask: taken as not measured")
    return mask & ~holes


def _layouts(own: tuple[int, ...], names: Names, shape: tuple[int, ...]) -> list[Names]:
    """Returns the ways to name the axes of a mask of shape `own`, the most usual first."""
    sized = list(zip(names, shape, strict=True))
    samples = ("sample",) if "sample" in names else SPATIAL
    kept = [samples, (*STACKED, "time", *samples), KNOWN, ("time", *samples), (*STACKED, *samples)]
    kept += [("y", "x"), ("x",), ("y",)]
    usual = [layout for wanted in kept if (layout := [axis for axis in sized if axis[0] in wanted])]
    ways = [tuple(name for name, _ in layout) for layout in usual if _fits(own, layout)]
    if "sample" not in names:
        lengths = [length for length in own if length > 1]
        others = [axis for axis in sized if axis[0] != "coil"]
        for order in (1, -1) if len(lengths) == 2 and ways else (1,):  # a square one may be transposed
            for axes in placements(lengths[::order], [length for _, length in others]):
                ways.append(tuple(others[axis][0] for axis in axes)[::order])
    return list(dict.fromkeys(ways)) or [fitting_layout("mask", own, usual, ())]


def _fits(own: tuple[int, ...], layout: list[tuple[str, int]]) -> bool:
    return len(own) == len(layout) and all(n in (1, size) for n, (_, size) in zip(own, layout, strict=True))


def _support(envelope: np.ndarray) -> np.ndarray:
    """Returns where k-space holds more than zeros or round-off."""
    return np.stack([~(part <= _round_off(part)) for part in envelope])


def _round_off(envelope: np.ndarray) -> float:
    """Returns the level below which many tiny values lie, with next to none just above it; else 0."""
    peak = float(envelope.max())
    faint = envelope[(envelope > 0) & (envelope <= 4 * ROUND_OFF[0] * peak)]
    for share in ROUND_OFF if np.isfinite(peak) else ():
        below = np.count_nonzero(faint <= share * peak)
        just_above = np.count_nonzero(faint <= 4 * share * peak) - below
        if below > max(0.01 * int(np.count_nonzero(envelope)), 200 * int(just_above), 8):
            return share * peak
    return 0.0


def _are_measurements(zeros: np.ndarray, envelope: np.ndarray, mask: np.ndarray) -> bool:
    """Tells whether the zeros of a (z, y, x) envelope come by chance, or from a plain shape such as a box.

    Quantised noise is zero less often than it is one step. A plain shape's spectrum is a single line, or
    else exactly symmetric, with zeros that are not only far out or whole lines.
    """
    support = mask & ~zeros
    if np.count_nonzero(zeros) <= np.count_nonzero(envelope[support] <= 1.5 * envelope[support].min()):
        return True
    if sum(np.count_nonzero(profile(support, axis)) > 1 for axis in SPACE) < 2:
        return True
    opposite = np.ix_(*((2 * (size // 2) - np.arange(size)) % size for size in envelope.shape))
    if np.abs(envelope - envelope[opposite])[mask & mask[opposite]].max(initial=0) > 1e-5 * envelope.max():
        return False
    whole_lines = any(not profile(zeros, axis)[profile(support, axis) > 0].any() for axis in SPACE)
    return not whole_lines and bool(_middle(zeros, 2).any())


def _middle(array: np.ndarray, fraction: int) -> np.ndarray:
    return array[*(central(size, max(1, size // fraction)) for size in array.shape)]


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
    boxes, overall = [_middle(pattern, fraction) for fraction in (4, 6, 8, 12, 16, 32)], pattern.mean()
    dense = ((box.size, local) for box in boxes if (local := min(box.mean(), 1 - 1e-9)) > overall)
    ratios = (n * (p * np.log(p / overall) + (1 - p) * np.log((1 - p) / (1 - overall))) for n, p in dense)
    return max(ratios, default=0.0)


def _empty(mask: np.ndarray) -> np.ndarray:
    return np.logical_not(mask.any(axis=tuple(range(1, mask.ndim))))


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
