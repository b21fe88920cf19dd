"""Named axes: reading a user's names, and moving arrays into a fixed order."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

Names = tuple[str, ...]

SPATIAL = ("z", "y", "x")
STACKED = ("set", "repetition", "echo", "slice")  # folded into a scan's slice axis, the first slowest
KNOWN = (*STACKED, "coil", "time", *SPATIAL, "sample")


def split_names(axes: str | Sequence[str]) -> Names:
    """Returns the names in a string such as "coil,y,x"."""
    return tuple(axes.replace(",", " ").split() if isinstance(axes, str) else axes)


def parse_axes(axes: str | Sequence[str], shape: tuple[int, ...]) -> Names:
    """Returns the names, checked against an array's shape."""
    names = split_names(axes)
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


def folded(array: np.ndarray, names: Names, order: Names) -> np.ndarray:
    """Returns the array with its stacked axes merged into a first one, and then the axes in `order`."""
    array = arrange(array, names, (*STACKED, *order))
    return array.reshape(-1, *array.shape[len(STACKED) :])


def stack_of(names: Names, shape: tuple[int, ...]) -> dict[str, int]:
    """Returns the lengths of the axes that `folded` merges."""
    return {name: shape[names.index(name)] for name in STACKED if name in names}


def placements(lengths: Sequence[int], shape: Sequence[int]) -> list[tuple[int, ...]]:
    """Returns each choice of axes of `shape` that has these lengths in this order, the last axes first."""
    choices = itertools.combinations(range(len(shape)), len(lengths))
    return [axes for axes in choices if [shape[axis] for axis in axes] == list(lengths)][::-1]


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


def default_axes(shape: tuple[int, ...], mask: np.ndarray | None) -> Names:
    """Returns the usual names for Cartesian k-space from Python, unless its shape speaks against them."""
    if len(shape) == 2:
        return ("y", "x")
    if len(shape) == 3 and (shape[2] >= min(shape[:2]) or (mask is not None and mask.shape == shape[1:])):
        return ("coil", "y", "x")
    if len(shape) == 4 and shape[0] == 1 and shape[1] < min(shape[2:]):  # a batch of one
        return ("time", "coil", "y", "x")
    example = {3: "y,x,coil", 4: "slice,coil,y,x"}.get(len(shape), "slice,coil,time,y,x")
    raise ValueError(
        f"kspace has shape {shape}, which is not plainly (y, x) or (coil, y, x): "
        f'set the axes option, such as "{example}"'
    )
