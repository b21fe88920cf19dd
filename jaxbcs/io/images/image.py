"""An image with named axes, as the image formats read and write it."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake.axes import SPATIAL, STACKED, Names, arrange
from jaxbcs.mri.intake.images import LEADING, in_order

Layout = dict[str, int]  # the axes before y and x, and their lengths


@dataclass(frozen=True)
class Image:
    """An array whose last axes are [slice,] [time,] [z,] y and x, after any echoes, repetitions and sets.

    `geometry`, `times` and `notes` are as a `Scan`'s.
    """

    values: np.ndarray
    axes: Names
    geometry: Geometry | None = None
    times: dict[str, tuple[float, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, values: np.ndarray, layout: Layout, geometry: Geometry | None, **more: Any) -> Self:
        """Returns the image of these planes, less its axes of length 1. The geometry is one echo's."""
        values, axes = in_order(values.reshape(*layout.values(), *values.shape[-2:]), (*layout, "y", "x"))
        return cls(values, axes, _for_every_echo(geometry, layout), **more)

    @property
    def layout(self) -> str:
        """Names the axes that NIfTI and DICOM cannot tell apart, for `parse_layout`."""
        return " ".join(
            f"{name}={size}" for name, size in zip(self.axes[:-2], self.values.shape, strict=False)
        )

    def geometry_as(self, axes: Names) -> Geometry | None:
        """Returns the geometry under a user's names, which may call a volume a stack, or the reverse."""
        if len(axes) != len(self.axes):
            return self.geometry
        before, after = (dict(zip(names, self.values.shape, strict=True)) for names in (self.axes, axes))
        geometry, change = self.geometry, [{"slice", "z"} & names.keys() for names in (before, after)]
        if change == [{"z"}, {"slice"}]:
            geometry = as_slabs(geometry, before["z"], 1)
        elif change == [{"slice"}, {"z"}]:
            geometry = _as_volume(geometry, before["slice"])
        return _for_every_echo(geometry, after)

    def unfolded(self) -> np.ndarray:
        """Returns the values as (other, slice, time, z, y, x)."""
        order = ("other", "slice", "time", *SPATIAL)
        return arrange(self.values, tuple(name if name in order else "other" for name in self.axes), order)


def parse_layout(text: str, planes: int) -> Layout | None:
    """Returns the layout that jaxbcs noted in a file, if that still has so many planes."""
    layout = {name: int(size) for name, size in re.findall(rf"\b({'|'.join(LEADING)})=(\d+)", text)}
    return layout if layout and math.prod(layout.values()) == planes else None


def as_slabs(volume: Geometry | None, count: int, depth: int) -> Geometry | None:
    """Returns the geometry of the slabs, or the slices, that one volume is cut into."""
    if volume is None or volume.centres is None or volume.directions is None:
        return volume
    planes = np.arange(count) * depth + depth // 2 - count * depth // 2
    centres = volume.centres[0] + np.outer(planes * volume.spacing[0], volume.directions[0, 0])
    return Geometry(volume.spacing, centres, volume.directions[[0] * count])


def _for_every_echo(geometry: Geometry | None, layout: Layout) -> Geometry | None:
    """Repeats the slices' places, since a scan folds its echoes, repetitions and sets into its slices."""
    if geometry is None or geometry.centres is None:
        return geometry
    count, slices = math.prod(layout.get(name, 1) for name in STACKED), layout.get("slice", 1)
    return (
        geometry.take(np.arange(count) % slices)
        if slices <= len(geometry.centres)
        else Geometry(geometry.spacing)
    )


def _as_volume(stack: Geometry | None, count: int) -> Geometry | None:
    """Returns the geometry of slices that are taken for one volume. Only an even stack keeps its place."""
    if stack is None or stack.centres is None or stack.directions is None:
        return stack
    steps = np.diff(stack.centres[:count], axis=0)
    if not (step := float(np.linalg.norm(steps[0]))) or not np.allclose(steps, steps[0], atol=1e-2):
        return Geometry(stack.spacing)
    directions = np.array([steps[0] / step, *stack.directions[0, 1:]])
    return Geometry((step, *stack.spacing[1:]), stack.centres[None, count // 2], directions[None])
