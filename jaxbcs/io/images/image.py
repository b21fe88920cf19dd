"""An image with named axes, as the image formats read and write it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake.axes import SPATIAL, Names, arrange

LEADING = ("set", "repetition", "echo", "slice", "time", "z")


@dataclass(frozen=True)
class Image:
    """An array whose last axes are [slice,] [time,] [z,] y and x, after any echoes, repetitions and sets."""

    values: np.ndarray
    axes: Names
    geometry: Geometry | None = None

    @classmethod
    def of(cls, values: np.ndarray, axes: Names, geometry: Geometry | None = None) -> Self:
        """Returns the image with its axes in order, less those of length 1 before y and x."""
        used = [name for name, length in zip(axes, values.shape, strict=True) if length > 1]
        if "coil" in used:
            raise ValueError(
                "it holds an image per coil, not one image: set the axes option if that is wrong"
            )
        order = (*(name for name in LEADING if name in used), "y", "x")
        values = arrange(values, tuple(name if name in order else "y" for name in axes), order)
        return cls(values, order, geometry)

    def unfolded(self) -> np.ndarray:
        """Returns the values as (other, slice, time, z, y, x)."""
        order = ("other", "slice", "time", *SPATIAL)
        return arrange(self.values, tuple(name if name in order else "other" for name in self.axes), order)


def shaped_as(reference: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Returns a reference image in this shape. Its y and x may come before or after its other axes."""
    if reference.dtype.kind not in "biufc" or not np.isfinite(reference).all() or not reference.any():
        raise ValueError("reference must hold finite numbers, not all zero")
    values, wanted = reference.squeeze(), tuple(length for length in shape if length > 1)
    for plane in ((-2, -1), (0, 1)) if values.ndim > 1 else ():
        candidate = np.moveaxis(values, plane, (-2, -1))
        if candidate.shape == wanted:
            return candidate.reshape(shape)
    raise ValueError(f"reference has shape {values.shape}, but the image has shape {shape}")
