"""What `reconstruct` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbcs.tuning.task import Fit

__all__ = ["Fit", "Result"]


@dataclass(frozen=True)
class Result:
    """A reconstruction, in the input's units.

    Attributes:
        image: The image, with the axes that `axes` names.
        zero_filled: The image that the solver started from, shaped as `image`.
        axes: A name per axis of `image`, in the order set, repetition, echo, slice, time, z, y, x.
        fits: One `Fit` for each slice, echo, set and repetition, or one in all if they are joint. Those
            that were solved together hold the same. With one problem, its fields are also the result's.
        maps: The coil maps, if they were estimated: ([slice,] [set,] coil, [z,] y, x), on the scan's
            grid. Give them as `maps` to another scan, so that its phase compares with this one's.
    """

    image: np.ndarray
    zero_filled: np.ndarray
    axes: tuple[str, ...]
    fits: Sequence[Fit]
    maps: np.ndarray | None = None

    @property
    def transform(self) -> np.ndarray:
        """The learned W."""
        return self._fit.transform

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The objective and the other figures of each iteration."""
        return self._fit.history

    @property
    def settings(self) -> dict[str, Any]:
        """What was given or chosen."""
        return self._fit.settings

    @property
    def _fit(self) -> Fit:
        first, *others = self.fits
        if any(
            fit.settings != first.settings or not np.array_equal(fit.transform, first.transform)
            for fit in others
        ):
            raise ValueError(f"the {len(self.fits)} slices were solved independently: see result.fits[slice]")
        return first
