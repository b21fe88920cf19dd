"""A scan in the one layout that every reader gives and `reconstruct` takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.grids import interpolate


@dataclass(frozen=True, eq=False)
class Scan:
    """Measurements, and what is known about them. Every axis is present, with length 1 if unused.

    The samples' axes are (z, y, x) on a Cartesian grid, centred at index N // 2, and (sample,) otherwise.

    Attributes:
        kspace: (slice, coil, time, *samples), complex, finite, and zero where nothing was measured.
        mask: (slice, time, *samples), true where measured. May be a broadcast view.
        grid: The (z, y, x) shape of the image that the samples encode.
        maps: Coil sensitivities, (slice, set, coil, z, y, x), if known. May be a broadcast view.
        trajectory: (time or 1, sample, 2 or 3), in cycles per field of view, in the order ([z,] y, x).
        density: Density compensation weights, (time or 1, sample), if known.
        noise: Noise-only readouts, (coil, sample), scaled to the data's bandwidth.
        calibration: K-space for the coil maps only, (slice, coil, z, y, x), zero where not measured.
        stack: The image axes that are folded into the slice axis, such as {"echo": 2, "slice": 5}.
        interpolated: The (z, y, x) shape to which the image is interpolated, if not `grid`.
        window: The part of the interpolated image that is kept, along (z, y, x).
        geometry: Where the finished image lies, if known.
        reference: The true image, shaped as the finished one, if known. For scoring only.
        source: The format of the file that the scan came from.
        source_dimensions: For a BART file, its dimensions that hold ([z,] y, x).
        simulated: Whether the file held an image, from which this k-space was computed.
        notes: What was assumed in reading it.
        readout: How many consecutive samples of a trajectory form one spoke or interleaf, if known.
        readout_axis: The axis of a Cartesian (z, y, x) grid that the readouts run along, if known: -1, -2
            or -3. The others are phase-encoded.
        times: For an image axis such as "echo" or "time", the time of each index in seconds, if known.
    """

    kspace: np.ndarray
    mask: np.ndarray
    grid: tuple[int, int, int]
    maps: np.ndarray | None = None
    trajectory: np.ndarray | None = None
    density: np.ndarray | None = None
    noise: np.ndarray | None = None
    calibration: np.ndarray | None = None
    stack: dict[str, int] = field(default_factory=dict)
    interpolated: tuple[int, ...] | None = None
    window: tuple[slice, ...] = (slice(None),) * 3
    geometry: Geometry | None = None
    reference: np.ndarray | None = None
    source: str = "arrays"
    source_dimensions: tuple[int, ...] = ()
    simulated: bool = False
    notes: tuple[str, ...] = ()
    readout: int | None = None
    readout_axis: int | None = None
    times: dict[str, tuple[float, ...]] = field(default_factory=dict)

    @property
    def image_axes(self) -> tuple[str, ...]:
        """A name for each axis of the finished image."""
        return (*self._stack, *self._slice_sizes)

    @property
    def image_shape(self) -> tuple[int, ...]:
        """The shape of the finished image."""
        return (*self._stack.values(), *self._slice_sizes.values())

    @property
    def kspace_axes(self) -> tuple[str, ...]:
        """A name for each axis of `kspace`."""
        return ("slice", "coil", "time", *(("z", "y", "x") if self.trajectory is None else ("sample",)))

    @property
    def used_axes(self) -> dict[str, int]:
        """The axes of `kspace` and their lengths, with the stack unfolded and the unused ones left out."""
        rest = zip(self.kspace_axes[1:], self.kspace.shape[1:], strict=True)
        return self._stack | {name: size for name, size in rest if size > 1 or name not in ("time", "z")}

    @property
    def acceleration(self) -> float:
        """Voxels of the grid per measured sample."""
        return float(np.prod([*self.mask.shape[:2], *self.grid]) / np.count_nonzero(self.mask))

    def finish(self, images: np.ndarray) -> np.ndarray:
        """Turns (slice, time, z, y, x) images on `grid` into the image that the scan asks for."""
        images = interpolate(np.asarray(images), self.interpolated or self.grid)
        return images[:, :, *self.window].reshape(self.image_shape)

    def take(self, slices: Sequence[int] | slice) -> Self:
        """Returns the scan of these slices. Its image has a slice axis, even for one slice."""
        chosen = np.arange(len(self.kspace))[slices if isinstance(slices, slice) else list(slices)]
        reference = self.reference
        if reference is not None:
            reference = reference.reshape(-1, *self._slice_sizes.values())[chosen]
        return replace(
            self,
            kspace=self.kspace[chosen],
            mask=self.mask[chosen],
            maps=None if self.maps is None else self.maps[chosen],
            calibration=None if self.calibration is None else self.calibration[chosen],
            stack={"slice": len(chosen)},
            geometry=self.geometry and self.geometry.take(chosen),
            reference=reference,
            times={axis: seconds for axis, seconds in self.times.items() if axis not in self.stack},
        )

    @property
    def _stack(self) -> dict[str, int]:
        return self.stack or ({"slice": len(self.kspace)} if len(self.kspace) > 1 else {})

    @property
    def _slice_sizes(self) -> dict[str, int]:
        """The axes in use in one finished slice, and their lengths."""
        whole = self.interpolated or self.grid
        z, y, x = (len(range(size)[kept]) for size, kept in zip(whole, self.window, strict=True))
        optional = {"time": self.kspace.shape[2], "z": z}
        return {name: size for name, size in optional.items() if size > 1} | {"y": y, "x": x}
