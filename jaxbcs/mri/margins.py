"""Leaving out part of a fully sampled readout, such as the empty margins of an oversampled one."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxbcs.mri.grids import central, cropped, to_image
from jaxbcs.mri.scan import Scan

KEPT = (1 / 2, 5 / 8, 3 / 4)  # few sizes, since each compiles anew
LINES = 8  # nearest the centre of k-space, where the faintest object stands out most
ROWS = 8  # are averaged, to steady the noise
ABOVE_NOISE = 1.6  # in power: beyond what the noise of so many samples varies by


class Margins(NamedTuple):
    """All but a part of the readout's axis."""

    axis: int
    size: int
    kept: slice

    def removed(self, scan: Scan) -> Scan:
        """Returns the scan of that part."""
        grid = list(scan.grid)
        grid[self.axis] = len(range(self.size)[self.kept])
        return replace(
            scan,
            kspace=cropped(scan.kspace, self.axis, self.kept),
            mask=scan.mask[self.part],
            maps=None if scan.maps is None else scan.maps[self.part],
            grid=(grid[0], grid[1], grid[2]),
            calibration=None if scan.calibration is None else cropped(scan.calibration, self.axis, self.kept),
        )

    def restored(self, image: np.ndarray) -> np.ndarray:
        """Returns a (..., z, y, x) image of that part with zeros around it."""
        widths = [(0, 0)] * image.ndim
        widths[self.axis] = (self.kept.start, self.size - self.kept.stop)
        return np.pad(image, widths)

    @property
    def part(self) -> tuple[Any, ...]:
        """Picks that part of a (..., z, y, x) array."""
        return (..., self.kept, *(slice(None),) * (-1 - self.axis))


def margins_of(scan: Scan, axis: int) -> Margins | None:
    """Returns the margins along the readout in which no slice shows anything but noise, if there are any.

    Noise is as strong in the outer lines of k-space as in the inner ones, and an object never is.
    """
    if (size := scan.grid[axis]) < 8 * ROWS:
        return None
    across = np.ix_(*((np.arange(n) - n // 2) / n for n in np.delete(scan.grid, axis)))
    distance, shows = across[0] ** 2 + across[1] ** 2, np.zeros(size // ROWS, bool)
    for kspace, mask in zip(scan.kspace, scan.mask, strict=True):
        places = np.argwhere(mask.take(0, axis))
        if len(places) < 4 * LINES:
            return None
        places = places[np.argsort(distance[places[:, 1], places[:, 2]], kind="stable")]
        inner, outer = (_power(kspace, axis, chosen) for chosen in (places[:LINES], places[-2 * LINES :]))
        rounding = 1e-10 * inner.max()
        shows |= np.maximum(inner, outer) > ABOVE_NOISE * np.quantile(outer, 0.25) + rounding
    for share in KEPT:
        kept = central(size, 2 * round(share * size / 2))
        outside = np.ones(size, bool)
        outside[kept] = False
        if shows.any() and not (shows & _blocks(outside).any(1)).any():
            return Margins(axis, size, kept)
    return None


def _power(kspace: np.ndarray, axis: int, places: np.ndarray) -> np.ndarray:
    """Returns the mean power of these lines along the readout, in blocks of rows."""
    profiles = to_image(np.moveaxis(kspace, axis, -1)[:, *places.T], [-1])
    return _blocks((abs(profiles).astype(float) ** 2).mean((0, 1))).mean(1)


def _blocks(values: np.ndarray) -> np.ndarray:
    return values[: len(values) // ROWS * ROWS].reshape(-1, ROWS)
