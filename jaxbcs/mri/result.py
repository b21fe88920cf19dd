"""What `reconstruct` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxbcs.tuning.descent import Choice
from jaxbcs.tuning.watched import Fit

__all__ = ["Fit", "Result"]


@dataclass(frozen=True)
class Result:
    """A reconstruction, in the input's units.

    Attributes:
        image: The image, with the axes that `axes` names.
        zero_filled: The operator's own estimate, with no prior, shaped as `image`.
        axes: A name per axis of `image`, in the order set, repetition, echo, slice, time, z, y, x.
        fits: One `Fit` for each slice, echo, set and repetition, or one in all if they are joint. Those
            that were solved together hold the same. With one problem, its fields are also the result's.
        maps: The coil maps, if they were estimated: ([slice,] [set,] coil, [z,] y, x), on the scan's
            grid. Give them as `maps` to another scan, so that its phase compares with this one's.
        error_map: Each pixel's expected RMS distance from the fully sampled image, if that was asked for.
        times: For an axis such as "echo" or "time", the time of each index in seconds, if the scan says.
    """

    image: np.ndarray
    zero_filled: np.ndarray
    axes: tuple[str, ...]
    fits: Sequence[Fit]
    maps: np.ndarray | None = None
    error_map: np.ndarray | None = None
    times: dict[str, tuple[float, ...]] = field(default_factory=dict)

    @property
    def choice(self) -> Choice | None:
        """What the search found, to give as `choice` to another run. Of a stack, the middle slice's."""
        searched = [fit for fit in self.fits if fit.settings.get("search_iterations")] or self.fits
        return searched[len(searched) // 2].choice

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
