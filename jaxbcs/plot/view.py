"""The part of a result that its report shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from jaxbcs.mri.result import Fit, Result
from jaxbcs.mri.scan import Scan

SERIES = ("time", "echo", "set", "repetition")  # the first that a result has is the one to follow


@dataclass(frozen=True)
class View:
    """One (y, x) plane of a result, by its `place` along each of the other axes."""

    result: Result
    scan: Scan
    place: dict[str, int]

    @classmethod
    def middle(cls, result: Result, scan: Scan) -> Self:
        """Returns the view of the middle plane."""
        sizes = zip(result.axes[:-2], result.image.shape, strict=False)
        return cls(result, scan, {name: size // 2 for name, size in sizes})

    @property
    def slice_index(self) -> int:
        """The plane's place along the scan's folded slice axis."""
        index = 0
        for name, size in zip(self.place, self.result.image.shape, strict=False):
            if name not in ("time", "z"):
                index = index * size + self.place[name]
        return index

    @property
    def fit(self) -> Fit:
        """The fit of the problem that holds the plane."""
        return self.result.fits[self.slice_index if len(self.result.fits) > 1 else 0]

    @property
    def series(self) -> str | None:
        """The axis along which the plane changes, if there is one."""
        return next((name for name in SERIES if self.place.get(name)), None)

    @property
    def aspect(self) -> float:
        """A pixel's height over its width."""
        spacing = self.scan.geometry.spacing if self.scan.geometry else (1, 1, 1)
        return spacing[1] / spacing[2]

    @cached_property
    def white(self) -> float:
        """The magnitude that is drawn as white."""
        return white_level(
            self.plane(self.result.image if self.scan.reference is None else self.scan.reference)
        )

    def plane(self, image: np.ndarray) -> np.ndarray:
        """Returns the plane of an image that is shaped as the result's."""
        return image[tuple(self.place.values())]

    def along(self, axis: str) -> np.ndarray:
        """Returns the result's planes all along one axis."""
        return self.result.image[
            tuple(slice(None) if name == axis else at for name, at in self.place.items())
        ]


def white_level(values: np.ndarray) -> float:
    """Returns a magnitude that only a few bright pixels exceed."""
    return float(np.percentile(np.nan_to_num(np.abs(values)), 99.8)) or 1.0
