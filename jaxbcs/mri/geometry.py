"""Where an image lies in the scanner."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Geometry:
    """Voxel size and position, in millimetres, in DICOM's patient coordinates (left, posterior, head).

    Attributes:
        spacing: The voxel's size along (z, y, x). For a 2-D slice, z is its thickness.
        centres: (slice, 3), the position of each slice's voxel N // 2, if known.
        directions: (slice, 3, 3), the unit vectors along z, y and x, known whenever `centres` is.
    """

    spacing: tuple[float, ...]
    centres: np.ndarray | None = None
    directions: np.ndarray | None = None

    def take(self, slices: np.ndarray) -> Self:
        """Returns the geometry of these slices."""
        if self.centres is None or self.directions is None:
            return self
        return replace(self, centres=self.centres[slices], directions=self.directions[slices])

    def affine(self, index: int, shape: tuple[int, ...]) -> np.ndarray | None:
        """Returns the matrix from (x, y, z, 1) voxel indices to position, for a slice of shape (z, y, x)."""
        if self.centres is None or self.directions is None:
            return None
        steps = self.directions[index] * np.array(self.spacing)[:, None]
        affine = np.eye(4)
        affine[:3, :3] = steps[::-1].T
        affine[:3, 3] = self.centres[index] - (np.array(shape) // 2) @ steps
        return affine
