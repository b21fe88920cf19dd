"""From a slice of a scan to the operator and the measurements that the solver takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxbcs.mri.coils import channels, espirit
from jaxbcs.mri.coils.calibration import centre_of
from jaxbcs.mri.grids import to_image
from jaxbcs.mri.readout import readout_axis
from jaxbcs.mri.scan import Scan
from jaxbcs.operators import Fourier, NonCartesian, Operator, Sense


@dataclass(frozen=True, eq=False)
class Encoding:
    """One slice as y = op.forward(x) + noise, in the scan's own units.

    Attributes:
        op: The operator.
        y: The measurements, whitened and compressed.
        settings: The "coils" kept, the source of the "maps", "map_sets" and "map_crop"; None if unused.
        noise: The standard deviation of one complex sample of y, if the scan has noise readouts.
        axes: A name for each axis of x.
        shape: The slice's (time, z, y, x).
    """

    op: Operator
    y: np.ndarray
    settings: dict[str, Any]
    noise: float | None
    axes: tuple[str, ...]
    shape: tuple[int, ...]

    def image(self, x: ArrayLike) -> np.ndarray:
        """Returns the solver's x as (time, z, y, x)."""
        return _merged(np.asarray(x).reshape(-1, *self.shape))


def encode(
    scan: Scan,
    index: int,
    *,
    coils: int | None = None,
    map_sets: int | None = None,
    map_crop: float | None = None,
) -> Encoding:
    """Whitens and compresses a slice's coils, finds maps if the scan has none, and builds the operator.

    Slices that are given the same `coils` and `map_sets` come out with the same shapes.

    Args:
        scan: The scan.
        index: Which slice.
        coils: The most virtual coils to keep. By default, all that hold signal.
        map_sets: How many sets of maps to estimate, 1 or 2. By default 2 only if the object folds over.
        map_crop: Estimated maps are zero where ESPIRiT's eigenvalue is below this: 0 crops nothing.
    """
    _check(coils, map_sets, map_crop)
    kspace, maps = scan.kspace[index], None if scan.maps is None else scan.maps[index]
    mixing, noise = np.eye(len(kspace)), None
    if scan.noise is not None and scan.noise.any():
        mixing, noise = channels.whitening(scan.noise)
    source, crop = None if maps is None else "given", None
    if len(kspace) > 1:
        centre, whitening = centre_of(scan, index), mixing
        mixing = channels.compression(channels.mixed(whitening, centre.kspace), coils) @ whitening
        kspace = channels.mixed(mixing, kspace)
        if maps is not None:
            maps = np.stack([channels.mixed(mixing, one_set) for one_set in maps])
        elif len(kspace) > 1:
            crop = espirit.CROP if map_crop is None else float(map_crop)
            centre = centre._replace(kspace=channels.mixed(mixing, centre.kspace))
            maps, source = espirit.estimate_maps(centre, scan.grid, map_sets, crop)
            maps = maps if noise is None else _with_unit_gain(maps, mixing)

    sizes = dict(zip(("time", "z", "y", "x"), (kspace.shape[1], *scan.grid), strict=True))
    volume = scan.grid[0] > 1 if scan.trajectory is None else scan.trajectory.shape[-1] == 3
    axes = ("time",) * (sizes["time"] > 1) + ("z",) * volume + ("y", "x")
    op: Operator = _single_coil(scan, index, axes, whole_lines=maps is not None)
    y = kspace.reshape(len(kspace), *(sizes[name] for name in axes)) if scan.trajectory is None else kspace
    y = y if scan.trajectory is None or "time" in axes else y[:, 0]
    sets = None if maps is None else len(maps)
    if maps is not None:
        maps = maps.reshape(*maps.shape[:2], *(1 if name == "time" else sizes[name] for name in axes))
        op, axes = (Sense(op, maps[0]), axes) if sets == 1 else (Sense(op, maps), ("set", *axes))
    settings = {"coils": len(y), "maps": source, "map_sets": sets, "map_crop": crop}
    return Encoding(op, y[0] if maps is None else y, settings, noise, axes, tuple(sizes.values()))


def combine(scan: Scan) -> np.ndarray:
    """Returns the (slice, time, z, y, x) image of a fully sampled scan.

    Coils are combined through the scan's maps if it has them, and else by the root sum of squares.
    """
    combined = []
    for index, kspace in enumerate(scan.kspace):
        if scan.trajectory is None:
            images = to_image(kspace)
        else:
            axes = ("time", *("z", "y", "x")[-scan.trajectory.shape[-1] :])
            images = np.asarray(_non_cartesian(scan, index, axes).estimate(kspace))
            images = images.reshape(*kspace.shape[:2], *scan.grid)
        if scan.maps is None:
            combined.append(
                images[0] if len(images) == 1 else _root_sum_of_squares(images).astype(images.dtype)
            )
        else:
            norms = _root_sum_of_squares(scan.maps[index].swapaxes(0, 1))[:, None]
            norms = np.where(norms > 0, norms, 1)
            sets = np.einsum("sc...,ct...->st...", (scan.maps[index] / norms).conj(), images)
            combined.append(_merged(sets / norms))
    return np.stack(combined)


def _single_coil(scan: Scan, index: int, axes: tuple[str, ...], whole_lines: bool) -> Fourier | NonCartesian:
    """Returns the encoding without coils. With `whole_lines`, a mask of lines holds each line once."""
    if scan.trajectory is not None:
        return _non_cartesian(scan, index, axes)
    readout = readout_axis(scan) if whole_lines else None
    mask = scan.mask[index] if readout is None else scan.mask[index].take([0], readout)
    kept = [size for name, size in zip(("time", "z", "y", "x"), mask.shape, strict=True) if name in axes]
    return Fourier(mask.reshape(kept), ndim=len(axes) - ("time" in axes))


def _non_cartesian(scan: Scan, index: int, axes: tuple[str, ...]) -> NonCartesian:
    assert scan.trajectory is not None
    mask, ndim = scan.mask[index], scan.trajectory.shape[-1]
    frames = slice(None) if "time" in axes else 0
    trajectory = np.broadcast_to(scan.trajectory, (*mask.shape, ndim))[frames]
    density = None if scan.density is None else np.broadcast_to(scan.density, mask.shape)[frames]
    return NonCartesian(trajectory, scan.grid[-ndim:], density, mask=mask[frames])


def _with_unit_gain(maps: np.ndarray, mixing: channels.Mixing) -> np.ndarray:
    """Scales maps to unit norm over the scan's own coils, so that whitening does not shade the image."""
    gains = np.stack([_root_sum_of_squares(channels.mixed(np.linalg.pinv(mixing), one)) for one in maps])
    return maps / np.where(gains > 0, gains, 1)[:, None]


def _merged(sets: np.ndarray) -> np.ndarray:
    """Returns the root sum of squares of the images of all sets, with the first one's phase."""
    return sets[0] if len(sets) == 1 else _root_sum_of_squares(sets) * np.exp(1j * np.angle(sets[0]))


def _root_sum_of_squares(images: np.ndarray) -> np.ndarray:
    return np.hypot.reduce(abs(images), axis=0)


def _check(coils: int | None, map_sets: int | None, map_crop: float | None) -> None:
    if coils is not None and (not isinstance(coils, int | np.integer) or coils < 1):
        raise ValueError(f"coils must be a positive whole number, not {coils!r}")
    if map_sets not in (None, 1, 2):
        raise ValueError(f"map_sets must be 1 or 2, not {map_sets!r}")
    if map_crop is not None and not 0 <= map_crop < 1:
        raise ValueError(f"map_crop must be at least 0 and below 1, not {map_crop!r}")
