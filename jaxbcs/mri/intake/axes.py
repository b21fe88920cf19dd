"""Named axes: reading a user's names, and moving arrays into a fixed order."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

Names = tuple[str, ...]

SPATIAL = ("z", "y", "x")
KNOWN = ("slice", "coil", "time", *SPATIAL, "sample")


def parse_axes(axes: str | Sequence[str], shape: tuple[int, ...]) -> Names:
    """Returns the names in a string such as "coil,y,x", checked against an array's shape."""
    names = tuple(axes.replace(",", " ").split() if isinstance(axes, str) else axes)
    for name in names:
        if name not in KNOWN:
            raise ValueError(f"axes has the unknown name {name!r}: choose from {', '.join(KNOWN)}")
        if name != "sample" and names.count(name) > 1:
            raise ValueError(f"axes names {name!r} twice")
    if len(names) != len(shape):
        raise ValueError(f"axes has {len(names)} names, but the array has shape {shape}: name every axis")
    return names


def arrange(array: np.ndarray, names: Names, order: Names) -> np.ndarray:
    """Returns the array with exactly the axes in `order`: missing ones get length 1, repeated ones merge."""
    groups = [[axis for axis, name in enumerate(names) if name == wanted] for wanted in order]
    shape = [math.prod(array.shape[axis] for axis in group) for group in groups]
    return array.transpose([axis for group in groups for axis in group]).reshape(shape)


def without(names: Names, *dropped: str) -> Names:
    """Returns the names that are not dropped."""
    return tuple(name for name in names if name not in dropped)


def fitting_layout(
    argument: str, shape: tuple[int, ...], layouts: Iterable[Sequence[tuple[str, int | None]]], stretch: Names
) -> Names:
    """Returns the names of the first layout that an argument's shape fits.

    A layout is a (name, length) per axis, where None is any length. Axes in `stretch` may have length 1.
    """
    layouts = list(dict.fromkeys(map(tuple, layouts)))
    for layout in layouts:
        if len(layout) == len(shape) and all(
            size in (None, actual) or (actual == 1 and name in stretch)
            for (name, size), actual in zip(layout, shape, strict=True)
        ):
            return tuple(name for name, _ in layout)
    described = (", ".join(f"{name}={size or 'any'}" for name, size in layout) for layout in layouts[:2])
    raise ValueError(f"{argument} has shape {shape}, but kspace needs ({') or ('.join(described)})")


def guess_axes(shape: tuple[int, ...], third: str) -> Names:
    """Names the axes of an array with no lengths of 1: y, x, and `third` for a short first or last axis."""
    if len(shape) == 2:
        return ("y", "x")
    if len(shape) == 3 and shape[0] < min(shape[1:]):
        return (third, "y", "x")
    if len(shape) == 3 and shape[2] < min(shape[:2]):
        return ("y", "x", third)
    example = "z,y,x" if len(shape) == 3 else "slice,coil,y,x" if third == "coil" else "slice,time,y,x"
    raise ValueError(f'the axes of its {shape} array are ambiguous: set the axes option, such as "{example}"')
