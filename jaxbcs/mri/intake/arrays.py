"""From a user's arrays to a `Scan`: every check of them is here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxbcs.mri.intake import centring, spokes, trajectories
from jaxbcs.mri.intake.axes import KNOWN, SPATIAL, Names, arrange, fitting_layout, parse_axes, without
from jaxbcs.mri.scan import Scan

Layout = list[tuple[str, int | None]]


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
) -> Scan:
    """Checks arrays and puts them in the layout of a `Scan`.

    Args:
        kspace: (y, x) or (coil, y, x); with a trajectory, its shape with or without a coil axis.
            Stays in double precision if it is complex128, and is single otherwise.
        mask: True where measured: one for all, or one per slice or frame. Whatever lies outside it is
            ignored. By default, a point is measured if any coil is non-zero there.
        maps: Coil sensitivities: (coil, y, x), (set, coil, y, x), or laid out as `kspace`.
        axes: A name per axis of `kspace`, such as "slice,coil,y,x", from slice, coil, time, z, y, x and
            sample. Only "sample" may repeat, as in "coil,sample,sample" for spokes.
        centre: Where frequency zero is: "middle" (index N // 2) or "corner" (index 0). Detected by default.
        trajectory: ([time,] *samples, 2 or 3), ordered ([z,] y, x), or complex as kx + i ky. In cycles per
            field of view, or in cycles per pixel if it stays within 0.5.
        density: Density compensation weights, ([time,] *samples).
        image_shape: The image's ([z,] y, x) for a trajectory. Estimated from it by default.
        noise: Noise-only readouts, (coil, sample).
    """
    if centre not in (None, "middle", "corner"):
        raise ValueError(f'centre must be "middle" or "corner", not {centre!r}')
    values = _numbers("kspace", kspace)
    values = values.astype(np.complex128 if values.dtype == np.complex128 else np.complex64, copy=False)
    chosen = None if mask is None else _boolean(mask)
    if trajectory is not None:
        positions = trajectories.coordinates(_finite("trajectory", trajectory))
        names = parse_axes(axes or _sample_axes(values.shape, positions.shape[:-1]), values.shape)
        scan = _non_cartesian(values, names, chosen, positions, density, image_shape)
    else:
        if density is not None or image_shape is not None:
            raise ValueError("density and image_shape describe a trajectory: give the trajectory too")
        names = parse_axes(axes or _grid_axes(values.shape, chosen), values.shape)
        scan = _cartesian(values, names, chosen, centre)
    scan = replace(scan, stack={"slice": len(scan.kspace)} if "slice" in names else {})
    return _with_coil_data(scan, names, maps, noise)


def amended(
    scan: Scan, mask: ArrayLike | None = None, maps: ArrayLike | None = None, noise: ArrayLike | None = None
) -> Scan:
    """Returns the scan with only the samples in `mask`, and with these maps and noise, as in `as_scan`."""
    axes = zip(scan.kspace_axes, scan.kspace.shape, strict=True)
    used = {name: length for name, length in axes if length > 1 or name in ("coil", *scan.stack)}
    if mask is not None:
        mask = _boolean(mask)
        if mask.shape != scan.mask.shape:
            mask = _arranged_mask(mask, tuple(used), tuple(used.values()))
        if scan.trajectory is None:
            mask = centring.aligned_mask(scan.kspace, mask)
        kspace, mask = _selected(scan.kspace, mask & scan.mask)
        scan = replace(scan, kspace=kspace, mask=mask)
    return _with_coil_data(scan, tuple(used), maps, noise)


def _with_coil_data(scan: Scan, names: Names, maps: ArrayLike | None, noise: ArrayLike | None) -> Scan:
    return replace(
        scan,
        maps=scan.maps if maps is None else _arranged_maps(maps, scan, names),
        noise=scan.noise if noise is None else _noise(noise, scan),
    )


def _arranged_maps(maps: ArrayLike, scan: Scan, names: Names) -> np.ndarray:
    """Returns checked coil maps as (slice, set, coil, z, y, x), for k-space whose axes had these names."""
    values = _finite("maps", maps).astype(scan.kspace.dtype, copy=False)
    if not values.any():
        raise ValueError("maps is zero everywhere")
    slices, coils = scan.kspace.shape[:2]
    sizes = {"slice": slices, "coil": coils, **dict(zip(SPATIAL, scan.grid, strict=True))}
    space = tuple(name for name in names if name in SPATIAL) or SPATIAL[scan.grid[0] == 1 :]
    like_kspace = ("slice", "coil", *space) if "sample" in names else without(names, "time")
    options = [("coil", *space), ("set", "coil", *space), ("slice", "set", "coil", *space)]
    options.insert(0 if "slice" in names else 2, like_kspace)
    options += [(*space, "coil"), (*space, "coil", "set")]
    layouts = [[(name, sizes.get(name)) for name in option] for option in options]
    layout = fitting_layout("maps", values.shape, layouts, ("slice",))
    values = arrange(values, layout, ("slice", "set", "coil", *SPATIAL))
    if values.shape[1] > 2:
        raise ValueError(f"maps has {values.shape[1]} sets, but at most two are supported")
    return np.broadcast_to(values, (slices, *values.shape[1:]))


def _arranged_mask(mask: ArrayLike, names: Names, shape: tuple[int, ...]) -> np.ndarray:
    """Returns a checked mask as (slice, time, *samples), for k-space of these names and this shape."""
    chosen = _boolean(mask)
    samples = ("sample",) if "sample" in names else SPATIAL
    kept = [
        samples,
        ("slice", "time", *samples),
        KNOWN,
        ("time", *samples),
        ("slice", *samples),
        ("y", "x"),
        ("x",),
        ("y",),
    ]
    layouts = [[axis for axis in zip(names, shape, strict=True) if axis[0] in wanted] for wanted in kept]
    layout = fitting_layout("mask", chosen.shape, filter(None, layouts), without(KNOWN, "sample"))
    order = ("slice", "coil", "time", *samples)
    chosen = arrange(chosen, layout, order)
    if (chosen != chosen[:, :1]).any():
        raise ValueError(
            "mask differs between coils, but all coils share their samples: check the axes option"
        )
    slices, _, *others = arrange(np.broadcast_to(False, shape), names, order).shape
    return np.broadcast_to(chosen[:, 0], (slices, *others))


def _selected(kspace: np.ndarray, mask: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Returns k-space, zero outside the mask, and the mask, both checked. Layouts are those of a `Scan`."""
    if mask is None:
        mask = (kspace != 0).any(axis=1)
        if not mask.any():
            raise ValueError("kspace is zero everywhere, so its mask is empty: give a mask if that is meant")
        mask[_empty(mask)] = mask.any(axis=0)  # a slice of zeros was measured like the others
    elif _empty(mask).any():
        where = f" for slice {_empty(mask).argmax()}" if mask.any() else ""
        raise ValueError(f"mask is empty{where}: it must be true where kspace was measured")
    kspace = np.where(mask[:, None], kspace, 0)
    if bad := kspace.size - np.count_nonzero(np.isfinite(kspace)):
        raise ValueError(
            f"kspace has NaN or infinity in {bad} of its samples: give a mask that leaves them out"
        )
    return kspace, mask


def _cartesian(kspace: np.ndarray, names: Names, mask: np.ndarray | None, centre: str | None) -> Scan:
    if "sample" in names:
        raise ValueError('axes names "sample", which needs a trajectory')
    if not {"y", "x"} <= set(names):
        raise ValueError(f"axes must name both y and x, but it is {','.join(names)}")
    shape, kspace = kspace.shape, arrange(kspace, names, ("slice", "coil", "time", *SPATIAL))
    if mask is None:
        kspace, mask = centring.centred(*_selected(kspace, None), centre)
    else:
        mask = centring.aligned_mask(kspace, _arranged_mask(mask, names, shape))
        kspace, mask = centring.centred(*_selected(kspace, mask), centre)
        mask = centring.without_padding(kspace, mask)
    z, y, x = kspace.shape[-3:]
    return Scan(kspace, mask, (z, y, x))


def _non_cartesian(
    kspace: np.ndarray,
    names: Names,
    mask: np.ndarray | None,
    positions: np.ndarray,
    density: ArrayLike | None,
    image_shape: Sequence[int] | None,
) -> Scan:
    if "sample" not in names or set(names) & set(SPATIAL):
        raise ValueError(
            f'with a trajectory, axes must name "sample" and not z, y or x: got {",".join(names)}'
        )
    sized = list(zip(names, kspace.shape, strict=True))
    samples: Layout = [axis for axis in sized if axis[0] == "sample"]
    frames: Layout = [axis for axis in sized if axis[0] == "time"] or [("time", 1)]
    layouts = [samples, frames + samples, [axis for axis in sized if axis[0] in ("time", "sample")]]
    layout = fitting_layout("trajectory, less its last axis,", positions.shape[:-1], layouts, ("time",))
    given = positions.take(0, layout.index("time")) if "time" in layout else positions
    along = spokes.readout_axis(given)
    order = np.moveaxis(np.arange(given[..., 0].size).reshape(given.shape[:-1]), along, -1).ravel()
    positions = arrange(positions, (*layout, "axis"), ("time", "sample", "axis"))[:, order]
    readout = given.shape[along] if given.shape[along] < len(order) else spokes.readout_length(positions[0])
    weights = None
    if density is not None:
        weights = _finite("density", density)
        if np.iscomplexobj(weights) or weights.min() < 0 or not weights.any():
            raise ValueError("density must be real, not negative, and not all zero")
        layout = fitting_layout("density", weights.shape, layouts, ("time",))
        weights = arrange(weights, layout, ("time", "sample"))[:, order].astype(kspace.real.dtype)
    positions, shape, notes = trajectories.on_grid(positions, image_shape)
    positions = positions.astype(kspace.real.dtype)
    mask = _arranged_mask(np.ones(kspace.shape, bool) if mask is None else mask, names, kspace.shape)
    kspace, mask = _selected(arrange(kspace, names, ("slice", "coil", "time", "sample")), mask)
    z, y, x = (1, *shape)[-3:]
    kspace, mask = kspace[..., order], mask[..., order]
    return Scan(kspace, mask, (z, y, x), trajectory=positions, density=weights, notes=notes, readout=readout)


def _grid_axes(shape: tuple[int, ...], mask: np.ndarray | None) -> Names:
    """Returns the default names for Cartesian k-space, unless its shape speaks against them."""
    if len(shape) == 2:
        return ("y", "x")
    if len(shape) == 3 and (shape[2] >= min(shape[:2]) or (mask is not None and mask.shape == shape[1:])):
        return ("coil", "y", "x")
    example = {3: "y,x,coil", 4: "slice,coil,y,x"}.get(len(shape), "slice,coil,time,y,x")
    raise ValueError(
        f"kspace has shape {shape}, which is not plainly (y, x) or (coil, y, x): "
        f'set the axes option, such as "{example}"'
    )


def _sample_axes(shape: tuple[int, ...], sample_shape: tuple[int, ...]) -> Names:
    """Returns the names for non-Cartesian k-space: the trajectory's axes, with coils before or after."""
    samples = ("sample",) * len(sample_shape)
    for part, names in ((shape, samples), (shape[1:], ("coil", *samples)), (shape[:-1], (*samples, "coil"))):
        if part == sample_shape:
            return names
    raise ValueError(
        f"kspace has shape {shape}, but trajectory has positions for {sample_shape}: "
        'set the axes option, such as "coil,time,sample"'
    )


def _noise(noise: ArrayLike, scan: Scan) -> np.ndarray:
    values = np.atleast_2d(_finite("noise", noise))
    fitting_layout("noise", values.shape, [[("coil", scan.kspace.shape[1]), ("sample", None)]], ())
    return values.astype(scan.kspace.dtype)


def _numbers(argument: str, array: ArrayLike) -> np.ndarray:
    values = np.asarray(array)
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{argument} must be an array of numbers, not of {values.dtype}")
    if not values.size:
        raise ValueError(f"{argument} is empty: it has shape {values.shape}")
    return values


def _finite(argument: str, array: ArrayLike) -> np.ndarray:
    values = _numbers(argument, array)
    if not np.isfinite(values).all():
        raise ValueError(f"{argument} has NaN or infinite values")
    return values


def _boolean(mask: ArrayLike) -> np.ndarray:
    values = _finite("mask", mask)
    chosen = values != 0
    if chosen.any() and (chosen & (values != values.flat[chosen.argmax()])).any():
        raise ValueError("mask must hold only 0 and 1, but it has other values: is it a probability density?")
    return chosen


def _empty(mask: np.ndarray) -> np.ndarray:
    return np.logical_not(mask.any(axis=tuple(range(1, mask.ndim))))
