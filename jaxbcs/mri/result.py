"""What `reconstruct` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbcs.tuning.presets import Fit

__all__ = ["Fit", "Result"]


@dataclass(frozen=True)
class Result:
    """A reconstruction, in the input's units.

    Attributes:
        image: The image, with the axes that `axes` names.
        zero_filled: The image that the solver started from, shaped as `image`.
        axes: A name per axis of `image`, in the order "slice", "time", "z", "y", "x".
        fits: One `Fit` per independent problem. With a single one, its fields are also the result's.
    """

    image: np.ndarray
    zero_filled: np.ndarray
    axes: tuple[str, ...]
    fits: Sequence[Fit]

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
        if len(self.fits) > 1:
            raise ValueError(f"the {len(self.fits)} slices were solved independently: see result.fits[slice]")
        return self.fits[0]
