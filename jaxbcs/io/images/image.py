"""An image with named axes, as the image formats read and write it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake.axes import SPATIAL, Names, arrange
from jaxbcs.mri.intake.images import in_order


@dataclass(frozen=True)
class Image:
    """An array whose last axes are [slice,] [time,] [z,] y and x, after any echoes, repetitions and sets."""

    values: np.ndarray
    axes: Names
    geometry: Geometry | None = None

    @classmethod
    def of(cls, values: np.ndarray, axes: Names, geometry: Geometry | None = None) -> Self:
        """Returns the image with its axes in order, less those of length 1 before y and x."""
        return cls(*in_order(values, axes), geometry)

    def unfolded(self) -> np.ndarray:
        """Returns the values as (other, slice, time, z, y, x)."""
        order = ("other", "slice", "time", *SPATIAL)
        return arrange(self.values, tuple(name if name in order else "other" for name in self.axes), order)
