"""From a slice of a scan to the operator and the measurements that the solver takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from jaxbcs.mri.coils import channels
from jaxbcs.mri.coils.combination import consistent_coils, merged, root_sum_of_squares
from jaxbcs.mri.coils.receivers import Receivers
from jaxbcs.mri.grids import to_image
from jaxbcs.mri.scan import Scan
from jaxbcs.operators import Fourier, NonCartesian, Operator, Sense


@dataclass(frozen=True, eq=False)
class Encoding:
    """A scan of one slice as y = op.forward(x) + noise, in its own units.

    Attributes:
        axes: A name for each axis of x.
    """

    scan: Scan
    receivers: Receivers
    op: Operator
    axes: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of x for one set of maps."""
        return tuple(size for name, size in _sizes(self.scan).items() if name in self.axes)

    @cached_property
    def y(self) -> np.ndarray:
        """The measurements, whitened and compressed."""
        y = channels.mixed(self.receivers.mixing, self.scan.kspace[0])
        if self.scan.trajectory is None:
            y = y.reshape(len(y), *self.shape)
        elif "time" not in self.axes:
            y = y[:, 0]
        return y[0] if self.receivers.maps is None else y

    def solver_image(self, image: np.ndarray) -> np.ndarray:
        """Returns the x that stands for a (..., z, y, x) image, for one set of maps."""
        if (shading := self.receivers.shading) is not None:
            image = image / np.where(shading[0] > 0, shading[0], 1)
        return image.reshape(self.shape)

    def image(self, x: ArrayLike, consistency: float = 0.0) -> np.ndarray:
        """Returns the solver's x as (time, z, y, x), with a share of each coil's residual added."""
        shape, shading = tuple(_sizes(self.scan).values()), self.receivers.shading
        sets = np.asarray(x).reshape(-1, *self.shape)
        if consistency:
            unit = np.float32(abs(sets).max() or 1)  # so that no square leaves single precision
            combined, total = consistent_coils(self.op, self.y / unit, sets / unit, consistency)
            sets = np.asarray(combined)
            if self.receivers.estimated:
                size = root_sum_of_squares(sets)
                sets = sets * (np.asarray(total) / np.where(size > 1e-12, size, np.inf))
            sets = sets * unit
        sets = sets.reshape(-1, *shape)
        return merged(sets if shading is None else sets * shading[:, None])


def encode(scan: Scan, receivers: Receivers, readout: int | None) -> Encoding:
    """Encodes a scan of one slice. `readout` is an axis along which all of its lines are whole, if any."""
    maps, sizes = receivers.maps, _sizes(scan)
    volume = scan.grid[0] > 1 if scan.trajectory is None else scan.trajectory.shape[-1] == 3
    axes = ("time",) * (sizes["time"] > 1) + ("z",) * volume + ("y", "x")
    op: Operator = _single_coil(scan, axes, None if maps is None else readout)
    if maps is None:
        return Encoding(scan, receivers, op, axes)
    maps = maps.reshape(*maps.shape[:2], *(1 if name == "time" else sizes[name] for name in axes))
    if len(maps) == 1:
        return Encoding(scan, receivers, Sense(op, maps[0]), axes)
    return Encoding(scan, receivers, Sense(op, maps), ("set", *axes))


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
                images[0] if len(images) == 1 else root_sum_of_squares(images).astype(images.dtype)
            )
        else:
            norms = root_sum_of_squares(scan.maps[index].swapaxes(0, 1))[:, None]
            norms = np.where(norms > 0, norms, 1)
            sets = np.einsum("sc...,ct...->st...", (scan.maps[index] / norms).conj(), images)
            combined.append(merged(sets / norms))
    return np.stack(combined)


def _single_coil(scan: Scan, axes: tuple[str, ...], readout: int | None) -> Fourier | NonCartesian:
    """Returns the encoding without coils. Its mask has length 1 along `readout`, which spares that FFT."""
    if scan.trajectory is not None:
        return _non_cartesian(scan, 0, axes)
    mask = scan.mask[0] if readout is None else scan.mask[0].take([0], readout)
    kept = [size for name, size in zip(("time", "z", "y", "x"), mask.shape, strict=True) if name in axes]
    return Fourier(mask.reshape(kept), ndim=len(axes) - ("time" in axes))


def _non_cartesian(scan: Scan, index: int, axes: tuple[str, ...]) -> NonCartesian:
    assert scan.trajectory is not None
    mask, ndim = scan.mask[index], scan.trajectory.shape[-1]
    frames = slice(None) if "time" in axes else 0
    trajectory = np.broadcast_to(scan.trajectory, (*mask.shape, ndim))[frames]
    density = None if scan.density is None else np.broadcast_to(scan.density, mask.shape)[frames]
    return NonCartesian(trajectory, scan.grid[-ndim:], density, mask=mask[frames])


def _sizes(scan: Scan) -> dict[str, int]:
    return dict(zip(("time", "z", "y", "x"), (scan.kspace.shape[2], *scan.grid), strict=True))
