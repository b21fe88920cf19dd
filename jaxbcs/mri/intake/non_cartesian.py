"""Samples and their trajectory: which of their axes belong together, and the `Scan` that they make."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from jaxbcs.mri.intake import delays, masks, spikes, spokes, trajectories
from jaxbcs.mri.intake.axes import STACKED, Names, folded, placements, stack_of
from jaxbcs.mri.intake.coil_data import shape_of_maps
from jaxbcs.mri.intake.draft import Draft
from jaxbcs.mri.scan import Scan

PLANE_CONTRAST = 4  # the energy of the plane kz = 0 over a usual plane's; slices and coils differ less
SHARED_AXES = (  # those along which a trajectory, its weights or a mask may vary, the most usual first
    ("sample",),
    ("sample", "time"),
    ("sample", "z"),
    ("sample", "time", "z"),
    ("sample", "time", "z", *STACKED),
)


def sample_axes(
    kspace: np.ndarray, positions: np.ndarray, image_shape: Sequence[int] | None
) -> tuple[Names, tuple[str, ...]]:
    """Returns names for k-space that came with none, and what was assumed.

    The axes that the trajectory has too hold samples, or frames if a 2-D trajectory has three. Another
    holds the coils, and yet another may hold the planes of a stack.
    """
    shape, positions = kspace.shape, positions.squeeze()
    own = positions.shape[:-1]
    places = _places(own, shape)
    names = [
        "sample" if axis in (places or ()) or length == 1 else "coil" for axis, length in enumerate(shape)
    ]
    if places and (frames := _frames_axis(positions)) is not None:
        names[places[frames]] = "time"
    others = [axis for axis, name in enumerate(names) if name == "coil"]
    if positions.shape[-1] == 2:
        depth = image_shape[0] if image_shape is not None and len(image_shape) == 3 else None
        planes = [axis for axis in others if shape[axis] == depth]
        if len(others) == 2 and len(planes) != 1:
            planes = [axis for axis in others if peaks_midway(kspace, axis)]
        if len(planes) == 1:
            names[planes[0]] = "z"
    if places is None or names.count("coil") > 1:
        raise ValueError(
            f"kspace has shape {shape}, but trajectory has positions for {own}: "
            'set the axes option, such as "coil,time,sample" or "coil,z,sample,sample"'
        )
    note = f"the array {shape} was taken as {','.join(names)}: set the axes option if it is not"
    return tuple(names), (note,) * bool({"time", "z"} & set(names))


def peaks_midway(kspace: np.ndarray, axis: int) -> bool:
    """Tells whether the energy along an axis peaks sharply in its middle, as it does along kz."""
    if kspace.shape[axis] < 4:
        return False
    peaks = _peaks(kspace, axis)
    midway = abs(peaks.argmax() - len(peaks) // 2) <= 1
    return bool(midway and peaks.max() ** 2 > PLANE_CONTRAST * np.median(peaks) ** 2)


def non_cartesian_scan(
    kspace: np.ndarray,
    names: Names,
    owned: bool,
    positions: np.ndarray,
    *,
    mask: np.ndarray | None,
    maps: np.ndarray | None,
    density: np.ndarray | None,
    image_shape: Sequence[int] | None,
) -> Scan:
    """Returns the scan, with each readout's samples in a row, but as yet without its maps."""
    if "sample" not in names or {"y", "x"} & set(names):
        raise ValueError(f'with a trajectory, axes must name "sample" and not y or x: got {",".join(names)}')
    positions = _spread("trajectory", positions, names, kspace.shape)
    if density is not None:
        if np.iscomplex(density).any() or density.real.min() < 0 or not density.any():
            raise ValueError("density must be real, not negative, and not all zero")
        density = _spread("density", density.real[..., None], names, kspace.shape)
    if image_shape is None and maps is not None:
        coils = kspace.shape[names.index("coil")] if "coil" in names else 1
        image_shape = shape_of_maps(maps, coils, positions.shape[-1] + _is_stack(names, positions))
    if _is_stack(names, positions):
        positions = _with_planes(positions, kspace, names.index("z"))
        if image_shape is not None and len(image_shape) == 2:
            image_shape = (kspace.shape[names.index("z")], *image_shape)
    names = _merged_with_samples(names, positions)
    order, readout = _acquisition_order(positions, names, kspace.shape)

    def per_sample(values: np.ndarray) -> np.ndarray:
        """Returns values that are spread over the axes of k-space as (time or 1, sample, value)."""
        sizes = zip(names, kspace.shape, values.shape, strict=False)
        lengths = [full if name == "sample" else own if name == "time" else 1 for name, full, own in sizes]
        values = np.broadcast_to(values[*map(slice, lengths)], (*lengths, values.shape[-1]))
        return folded(values, (*names, "value"), ("coil", "time", "sample", "value"))[0, 0][:, order]

    positions, shape, notes = trajectories.on_grid(per_sample(positions), image_shape)
    readout = readout or spokes.readout_length(positions[0])
    samples = folded(kspace, names, ("coil", "time", "sample"))
    samples = samples if isinstance(order, slice) else samples.take(order, axis=-1)
    draft = Draft(samples, owned or not np.may_share_memory(samples, kspace))
    if mask is None:
        draft.keep(masks.inferred(draft.envelope)[0] if draft.envelope.any() else draft.mask)
    else:
        chosen = _spread("mask", mask[..., None], names, kspace.shape)[..., 0]
        draft.keep(masks.spread(chosen, names, names, kspace.shape)[..., order])
        masks.check_not_empty(draft.mask)
    if readout:
        spikes.drop_spikes(draft, positions, readout)
        index = draft.peak[0]
        positions, moved = delays.corrected(positions, draft.kspace[index], draft.mask[index], shape, readout)
        notes += moved
    z, y, x = (1, *shape)[-3:]
    return Scan(
        draft.kspace,
        draft.mask,
        (z, y, x),
        trajectory=positions.astype(kspace.real.dtype),
        density=None if density is None else per_sample(density)[..., 0].astype(kspace.real.dtype),
        stack=stack_of(names, kspace.shape),
        notes=notes,
        readout=readout,
    )


def _places(lengths: tuple[int, ...], shape: Sequence[int]) -> tuple[int, ...] | None:
    """Returns the axes of `shape` that have these lengths: side by side if possible, or else reversed."""
    found = placements(lengths, shape) or [axes[::-1] for axes in placements(lengths[::-1], shape)]
    return min(found, key=lambda axes: max(axes, default=0) - min(axes, default=0), default=None)


def _frames_axis(positions: np.ndarray) -> int | None:
    """Returns the axis of frames in 2-D positions with three: that farthest from the readouts' axis."""
    if positions.shape[3:] != (2,):
        return None
    along = spokes.readout_axis(positions)
    axis = 2 - along if along != 1 else 2 * int(positions.shape[2] < positions.shape[0])
    return axis if spokes.surround_centre(positions.take(0, axis)) else None


def _spread(argument: str, values: np.ndarray, names: Names, shape: tuple[int, ...]) -> np.ndarray:
    """Returns (..., value) with an axis for each of k-space's, of length 1 where they do not vary."""
    own = values.shape[:-1]
    if len(own) == len(shape) and all(length in (1, size) for length, size in zip(own, shape, strict=True)):
        return values
    lengths = tuple(length for length in own if length > 1)
    values = values.reshape(*lengths, -1)
    for kept in SHARED_AXES:
        sizes = [size if name in kept else 1 for name, size in zip(names, shape, strict=True)]
        if (places := _places(lengths, sizes)) is not None and _is_whole(argument, places, names, shape):
            values = values.transpose([*np.argsort(places), -1])
            return np.expand_dims(values, [axis for axis in range(len(shape)) if axis not in places])
    for kept in SHARED_AXES[:-1]:  # the samples may be in one row on either side
        sizes = [size if name in kept else 1 for name, size in zip(names, shape, strict=True)]
        rows = sum(size > 1 for name, size in zip(names, shape, strict=True) if name == "sample")
        if math.prod(sizes) == math.prod(lengths) and 1 in (len(lengths), rows):
            return values.reshape(*sizes, -1)
    needed = ", ".join(f"{name}={size}" for name, size in zip(names, shape, strict=True) if name != "coil")
    raise ValueError(f"{argument} has values for {own}, but kspace needs ({needed})")


def _is_whole(argument: str, places: tuple[int, ...], names: Names, shape: tuple[int, ...]) -> bool:
    """A mask or weights may be the same for every spoke, but each sample needs a position of its own."""
    samples = {axis for axis, name in enumerate(names) if name == "sample" and shape[axis] > 1}
    return argument != "trajectory" or samples <= set(places)


def _is_stack(names: Names, positions: np.ndarray) -> bool:
    return "z" in names and positions.shape[-1] == 2


def _with_planes(positions: np.ndarray, kspace: np.ndarray, axis: int) -> np.ndarray:
    """Returns 2-D positions with the kz of each plane along this axis of k-space."""
    count = kspace.shape[axis]
    heights, peaks = np.arange(count) - count // 2, _peaks(kspace, axis)
    if peaks.argmax() == 0 and peaks_midway(np.fft.fftshift(peaks), 0):
        warnings.warn("kspace has its centre in the corner along z, and was taken so", stacklevel=2)
        heights = np.fft.ifftshift(heights)
    z = heights.reshape(-1, *[1] * (kspace.ndim - 1 - axis)).astype(positions.dtype)
    return np.stack(np.broadcast_arrays(z, positions[..., 0], positions[..., 1]), axis=-1)


def _peaks(kspace: np.ndarray, axis: int) -> np.ndarray:
    return np.array([np.abs(part).max() for part in np.moveaxis(kspace, axis, 0)], float)


def _merged_with_samples(names: Names, positions: np.ndarray) -> Names:
    """Returns the names with "sample" for z, and for slices that are really the planes of a stack."""
    merged = ["sample" if name == "z" else name for name in names]
    for axis, name in enumerate(names):
        if name in (*STACKED, "coil") and np.diff(positions, axis=axis).any():
            if name != "slice" or positions.shape[-1] == 2:
                raise ValueError(
                    f"the trajectory differs along the {name} axis, but only frames may have their own: "
                    "name that axis time, or z for the planes of a stack, or split the scan"
                )
            merged[axis] = "sample"
    return tuple(merged)


def _acquisition_order(
    positions: np.ndarray, names: Names, shape: tuple[int, ...]
) -> tuple[np.ndarray | slice, int | None]:
    """Returns the order that puts each readout's samples in a row, and their count if the shape tells it."""
    first = positions[*(slice(None) if name == "sample" else 0 for name in names)]
    lengths = [size for name, size in zip(names, shape, strict=True) if name == "sample"]
    first = np.broadcast_to(first, (*lengths, first.shape[-1]))
    along = spokes.readout_axis(first)
    readout = lengths[along] if 1 < lengths[along] < math.prod(lengths) else None
    if readout is None or math.prod(lengths[along + 1 :]) == 1:
        return slice(None), readout
    return np.moveaxis(np.arange(math.prod(lengths)).reshape(lengths), along, -1).ravel(), readout
