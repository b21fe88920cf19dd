"""What `reconstruct` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Fit:
    """What was learned from one problem: a slice, a volume, a series, or slices solved jointly.

    Attributes:
        transform: The learned W, (n, n), or (clusters, n, n) for a union. It can start another run.
        history: One value per iteration under each name, in the solver's units (image peak near 1).
        settings: What was given or chosen, as plain JSON values: "preset", "patch", "sparsity", "nu", ...
        status: "ok", or what went wrong.
        clusters: For a union, the transform that each patch took, shaped as the solver's image.
    """

    transform: np.ndarray
    history: dict[str, np.ndarray]
    settings: dict[str, Any]
    status: str = "ok"
    clusters: np.ndarray | None = None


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
