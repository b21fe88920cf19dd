"""From a user's arrays to a `Scan`: the stages that every array passes, from Python or from a file."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxbcs.mri.grids import to_kspace
from jaxbcs.mri.intake import centring, masks, spikes, values
from jaxbcs.mri.intake.axes import SPATIAL, Names, default_axes, folded, parse_axes, split_names, stack_of
from jaxbcs.mri.intake.coil_data import with_coil_data
from jaxbcs.mri.intake.domain import warn_if_transformed
from jaxbcs.mri.intake.draft import Draft
from jaxbcs.mri.intake.frames import binned
from jaxbcs.mri.intake.non_cartesian import non_cartesian_scan, sample_axes
from jaxbcs.mri.intake.trajectories import coordinates
from jaxbcs.mri.scan import Scan


def as_scan(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    *,
    axes: str | Sequence[str] | None = None,
    centre: str | None = None,
    trajectory: ArrayLike | None = None,
    density: ArrayLike | None = None,
    image_shape: Sequence[int] | None = None,
    noise: ArrayLike | None = None,
    calibration: ArrayLike | None = None,
    spokes_per_frame: int | None = None,
    domain: str | None = None,
    overwrite: bool = False,
) -> Scan:
    """Checks arrays and puts them in the layout of a `Scan`. Most arguments are those of `reconstruct`.

    Args:
        kspace: Stays in double precision if it is complex128, and is single otherwise. If it is real, an
            axis of length 2 that `axes` does not name holds its real and imaginary parts.
        axes: Only "sample" may repeat. With a 2-D trajectory, z counts the planes of a stack.
        domain: "kspace" or "image", if it is known what Cartesian `kspace` holds.
        overwrite: Whether `kspace` may be changed in place. If not, it is copied when it needs a change.
    """
    if centre not in (None, "middle", "corner"):
        raise ValueError(f'centre must be "middle" or "corner", not {centre!r}')
    given = values.numbers("kspace", kspace)
    mask = None if mask is None else values.boolean(mask)
    maps = None if maps is None else values.finite("maps", maps)
    notes: tuple[str, ...] = ()
    if np.iscomplexobj(given):
        samples = given.astype(np.complex128 if given.itemsize > 8 else np.complex64, copy=False)
    elif (axis := _parts_axis(given, split_names(axes or ()), 2 if trajectory is None else 1)) is None:
        samples = values.in_precision("kspace", given, np.complex64)
    else:
        samples, lost = values.as_complex(given, axis), (axis - given.ndim, given.ndim - 1)
        mask = None if mask is None else values.without_parts("mask", mask, *lost)
        maps = None if maps is None else values.without_parts("maps", maps, *lost)
        notes = (f"axis {axis} of the real array {given.shape} was taken as its real and imaginary parts",)
    owned = overwrite or not np.may_share_memory(samples, given)
    if trajectory is not None:
        positions = coordinates(values.finite("trajectory", trajectory))
        if not axes:
            axes, assumed = sample_axes(samples, positions, image_shape)
            notes += assumed
        names = parse_axes(axes, samples.shape)
        weights = None if density is None else values.finite("density", density)
        scan = non_cartesian_scan(
            samples, names, owned, positions, mask=mask, maps=maps, density=weights, image_shape=image_shape
        )
    elif density is not None or image_shape is not None:
        raise ValueError("density and image_shape describe a trajectory: give the trajectory too")
    else:
        names = parse_axes(axes or default_axes(samples.shape, mask), samples.shape)
        scan = _cartesian_scan(samples, names, owned, mask, centre, domain)
    scan = replace(scan, notes=(*notes, *scan.notes))
    scan = with_coil_data(scan, names, mask is not None, maps, noise, calibration)
    return scan if spokes_per_frame is None else binned(scan, spokes_per_frame)


def amended(
    scan: Scan,
    mask: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    calibration: ArrayLike | None = None,
) -> Scan:
    """Returns the scan with only the samples in `mask`, and with these other arrays, as in `as_scan`."""
    axes = scan.used_axes
    if mask is not None:
        draft, chosen = Draft(scan.kspace, owned=False), values.boolean(mask)
        if chosen.shape != scan.mask.shape:
            chosen = masks.laid_over(chosen, tuple(axes), tuple(axes.values()), draft.envelope)
        if scan.trajectory is None:
            chosen = masks.aligned(chosen, draft)
        draft.keep(chosen & scan.mask)
        masks.check_not_empty(draft.mask)
        scan = replace(scan, kspace=draft.kspace, mask=draft.mask)
    return with_coil_data(scan, tuple(axes), mask is not None, maps, noise, calibration)


def _parts_axis(kspace: np.ndarray, names: Names, fewest_axes: int) -> int | None:
    """Returns the unnamed axis of real k-space that holds real and imaginary parts. Warns of a named one."""
    if len(names) != kspace.ndim:
        return values.parts_axis(kspace) if kspace.ndim > fewest_axes else None
    for name, size in zip(names, kspace.shape, strict=True):
        if size == 2 or (name == "coil" and size % 2 == 0):
            warnings.warn(
                f"kspace is real, which no scan is: if its {name} axis holds real and imaginary parts, "
                "make it complex, or give them an axis of length 2 that the axes option leaves out",
                stacklevel=3,
            )
    return None


def _cartesian_scan(
    kspace: np.ndarray,
    names: Names,
    owned: bool,
    mask: np.ndarray | None,
    centre: str | None,
    domain: str | None,
) -> Scan:
    if "sample" in names:
        raise ValueError('axes names "sample", which needs a trajectory')
    if not {"y", "x"} <= set(names):
        raise ValueError(f"axes must name both y and x, but it is {','.join(names)}")
    arranged = folded(kspace, names, ("coil", "time", *SPATIAL))
    draft = Draft(arranged, owned or not np.may_share_memory(arranged, kspace))
    if domain == "image":
        draft.rewrite(to_kspace)
    notes: tuple[str, ...] = ()
    if mask is None:
        measured, notes = masks.inferred(draft.envelope)
        draft.keep(measured)
    else:
        draft.keep(masks.aligned(masks.laid_over(mask, names, kspace.shape, draft.envelope), draft))
        masks.check_not_empty(draft.mask)
    if not (domain or centre):
        warn_if_transformed(draft)
    centring.centre_kspace(draft, "middle" if domain == "image" else centre)
    if mask is not None:
        draft.keep(masks.without_holes(draft.mask, draft.envelope))
    spikes.drop_spikes(draft)
    z, y, x = arranged.shape[-3:]
    return Scan(draft.kspace, draft.mask, (z, y, x), stack=stack_of(names, kspace.shape), notes=notes)
