"""A scan in the one layout that every reader gives and `reconstruct` takes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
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
    """

    kspace: np.ndarray
    mask: np.ndarray
    grid: tuple[int, int, int]
    maps: np.ndarray | None = None
    trajectory: np.ndarray | None = None
    density: np.ndarray | None = None
    noise: np.ndarray | None = None
    calibration: np.ndarray | None = None
