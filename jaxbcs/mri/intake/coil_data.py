"""The maps, calibration lines and noise that a user gives with k-space, in the layout of a `Scan`."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxbcs.mri.grids import central
from jaxbcs.mri.intake.axes import SPATIAL, STACKED, Names, arrange, fitting_layout, without
from jaxbcs.mri.intake.values import finite, in_precision
from jaxbcs.mri.scan import Scan

COVARIANCE_SAMPLES = 256  # per coil, in the readouts that stand for a covariance


def with_coil_data(
    scan: Scan,
    names: Names,
    masked: bool,
    maps: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    calibration: ArrayLike | None = None,
) -> Scan:
    """Adds these to a scan whose k-space had these axes. If a user `masked` it, it gains no samples."""
    if maps is not None:
        scan = replace(scan, maps=_arranged_maps(finite("maps", maps), scan, names))
    if noise is not None:
        scan = replace(scan, noise=_arranged_noise(finite("noise", noise), scan))
    if calibration is not None:
        lines = _arranged_calibration(finite("calibration", calibration), scan, names)
        scan = _with_calibration(scan, lines, as_samples=not masked)
    return scan


def _arranged_maps(maps: np.ndarray, scan: Scan, names: Names) -> np.ndarray:
    """Returns maps as (slice, set, coil, z, y, x), for k-space whose axes had these names.

    Maps for each slice serve all of its echoes, repetitions and sets.
    """
    if not maps.any():
        raise ValueError("maps is zero everywhere")
    total, coils = scan.kspace.shape[:2]
    sizes = {**scan.stack, "coil": coils, **dict(zip(SPATIAL, scan.grid, strict=True))}
    sizes |= {"slice": scan.stack.get("slice", 1), "all slices": total}
    volume = scan.grid[0] > 1
    space = SPATIAL[not volume :] if "sample" in names else tuple(name for name in names if name in SPATIAL)
    like_kspace = ("slice", "coil", *space) if "sample" in names else without(names, "time")
    options = [("coil", *space), ("map set", "coil", *space)]
    options.insert(0 if set(names) & set(STACKED) else 2, like_kspace)
    options += [(stack, "map set", "coil", *space) for stack in ("slice", "all slices")]
    options += [without(like_kspace, *STACKED[:-1]), without(like_kspace, *STACKED)]
    options += [(*space, "coil"), (*space, "coil", "map set"), *[space] * (coils == 1)]
    options += [(*STACKED[:-1], stack, "map set", "coil", *space) for stack in ("slice", "all slices")]
    layouts = [[(name, sizes.get(name)) for name in option] for option in options]
    layout = fitting_layout("maps", maps.shape, layouts, STACKED)
    maps = in_precision("maps", maps, scan.kspace.dtype)
    maps = arrange(maps, layout, ("all slices", *STACKED, "map set", "coil", *SPATIAL))
    if maps.shape[-5] > 2:
        raise ValueError(f"maps has {maps.shape[-5]} sets, but at most two are supported")
    stack = maps.shape[:-5] if len(maps) > 1 else (1, *(scan.stack.get(name, 1) for name in STACKED))
    maps = np.broadcast_to(maps, (*stack, *maps.shape[-5:])).reshape(-1, *maps.shape[-5:])
    return np.broadcast_to(maps, (total, *maps.shape[1:]))


def spelt_out(maps: np.ndarray) -> np.ndarray:
    """Gives (slice, set, coil, *space) maps all the stacked axes, so that no other layout fits them."""
    return np.expand_dims(maps, tuple(range(len(STACKED) - 1)))


def shape_of_maps(maps: np.ndarray, coils: int, dimensions: int) -> tuple[int, ...] | None:
    """Returns the image shape that maps cover, whether their coils come before it or after it."""
    if maps.ndim == dimensions or (maps.ndim > dimensions and maps.shape[-dimensions - 1] == coils):
        return maps.shape[-dimensions:]
    return maps.shape[:dimensions] if maps.ndim > dimensions and maps.shape[dimensions] == coils else None


def _arranged_calibration(lines: np.ndarray, scan: Scan, names: Names) -> np.ndarray:
    """Returns calibration lines as (slice, coil, z, y, x), of their own size, and averaged over time."""
    sizes = {**scan.used_axes, **dict(zip(SPATIAL, scan.grid, strict=True))}
    names = names if scan.trajectory is None else (*scan.stack, "coil", *SPATIAL)
    space = [name for name in names if name in SPATIAL]
    options = [names, without(names, "time"), without(names, "time", *STACKED[:-1])]
    options += [("slice", "coil", *space), (*space, "coil", "slice")]
    used = ([name for name in option if sizes.get(name, 1) > 1] for option in options)
    layouts = [[(name, None if name in SPATIAL else sizes[name]) for name in option] for option in used]
    layout = fitting_layout("calibration", lines.squeeze().shape, layouts, ())
    lines = arrange(lines.squeeze(), layout, ("time", *STACKED, "coil", *SPATIAL))
    if np.greater(lines.shape[-3:], scan.grid).any():
        raise ValueError(f"calibration spans (z, y, x) = {lines.shape[-3:]}, more than kspace's {scan.grid}")
    if not np.iscomplex(lines).any():
        raise ValueError("calibration must hold complex k-space, but it is real or zero: is it a mask?")
    lines = lines.sum(axis=0) / np.maximum(np.count_nonzero(lines, axis=0), 1)
    lines = in_precision("calibration", lines, scan.kspace.dtype)
    stack = [scan.stack.get(name, 1) for name in STACKED] if scan.stack else [len(scan.kspace)]
    return np.broadcast_to(lines, (1, 1, 1, *stack, *lines.shape[-4:])).reshape(-1, *lines.shape[-4:])


def _with_calibration(scan: Scan, lines: np.ndarray, as_samples: bool) -> Scan:
    """Returns the scan with these arranged lines at the centre of its grid.

    If they repeat the samples that k-space has too, they were embedded in it, and may serve `as_samples`.
    """
    z, y, x = map(central, scan.grid, lines.shape[-3:])
    if as_samples and scan.trajectory is None and scan.kspace.shape[2] == 1:
        own, measured = scan.kspace[:, :, 0, z, y, x], np.asarray(lines.any(axis=1))
        both = (measured & scan.mask[:, 0, z, y, x])[:, None]
        if both.any() and abs((own - lines) * both).max() <= 1e-5 * abs(lines).max():
            kspace, mask = scan.kspace.copy(), scan.mask.copy()
            kspace[:, :, 0, z, y, x] = np.where(measured[:, None], lines, own)
            mask[:, 0, z, y, x] |= measured
            note = "the calibration lines repeat samples of kspace, so they are embedded, and are samples too"
            return replace(scan, kspace=kspace, mask=mask, calibration=None, notes=(*scan.notes, note))
    padded = np.zeros((*lines.shape[:2], *scan.grid), lines.dtype)
    padded[..., z, y, x] = lines
    return replace(scan, calibration=padded)


def _arranged_noise(noise: np.ndarray, scan: Scan) -> np.ndarray:
    """Returns noise readouts as (coil, sample). A covariance becomes readouts that have exactly it."""
    coils = scan.kspace.shape[1]
    if noise.size == 1:
        raise ValueError("noise must hold noise-only readouts, (coil, sample), and not a noise level")
    if not (noise.squeeze().ndim == 1 if coils == 1 else noise.ndim > 1 and coils in noise.shape):
        raise ValueError(f"noise has shape {noise.shape}, but kspace needs (coil={coils}, sample=any)")
    if coils > 1:
        noise = np.moveaxis(noise, noise.shape.index(coils), 0)
    noise = noise.reshape(coils, -1)
    if noise.shape[1] == coils and np.allclose(noise, noise.conj().T, atol=1e-4 * np.abs(noise).max()):
        powers, basis = np.linalg.eigh(noise)
        turns = np.outer(np.arange(1, coils + 1), np.arange(COVARIANCE_SAMPLES * coils))
        noise = basis * np.sqrt(powers.clip(0)) @ np.exp(2j * np.pi * turns / (COVARIANCE_SAMPLES * coils))
    return in_precision("noise", noise, scan.kspace.dtype)
