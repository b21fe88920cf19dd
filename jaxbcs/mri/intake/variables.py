"""Named arrays that do not describe themselves: which of them is the data, and which go with it."""

from collections.abc import Collection

import numpy as np

from jaxbcs.mri.intake.axes import Names

Variables = dict[str, np.ndarray]

USUAL_NAMES = {
    "kspace": ("kspace", "k_space", "ksp", "kdata"),
    "image": ("image", "reconstruction", "img", "data"),
    "mask": ("mask",),
    "maps": ("maps", "sens", "smaps"),
    "trajectory": ("trajectory", "traj"),
    "density": ("density", "dcf"),
    "noise": ("noise",),
    "reference": ("reference",),
    "transform": ("fit0_transform", "transform", "w"),
}


def find(variables: Variables, *roles: str) -> str | None:
    """Returns the variable that has a usual name for the first of these roles that has one."""
    names = {name.rpartition(".")[2].lower(): name for name in variables if _is_numeric(variables[name])}
    return next((names[usual] for role in roles for usual in USUAL_NAMES[role] if usual in names), None)


def choose(variables: Variables, wanted: str | None, roles: Names, taken: Collection[str] = ()) -> str:
    """Returns the name of the wanted variable; else the usual one, the only one, or the only complex one."""
    if wanted is not None:
        if wanted not in variables or not _is_numeric(variables[wanted]):
            raise ValueError(f"it has no numeric variable {wanted!r}; it holds {listing(variables)}")
        return wanted
    arrays = {name: array for name, array in variables.items() if _is_numeric(array) and array.size > 3}
    free = {name: array for name, array in arrays.items() if name not in taken} or arrays
    if usual := find(free, *roles):
        return usual
    for candidates in (list(free), [name for name in free if np.iscomplexobj(free[name])]):
        if len(candidates) == 1:
            return candidates[0]
    remedy = (
        "name one with the variable option, or as FILE:VARIABLE" if free else "none is an array of numbers"
    )
    raise ValueError(f"it is not clear which variable to read. It holds {listing(variables)}: {remedy}")


def listing(variables: Variables) -> str:
    """Returns the variables' names, shapes and types on one line."""
    return ", ".join(f"{name} {array.shape} {array.dtype}" for name, array in variables.items()) or "nothing"


def text(variables: Variables, name: str) -> str | None:
    """Returns a string variable, if there is one of this name."""
    return variables[name].item() if name in variables and variables[name].dtype.kind == "U" else None


def check_no_stray_trajectory(variables: Variables, name: str) -> None:
    """Refuses to take samples as Cartesian when positions for them seem to lie beside them."""
    shape = variables[name].shape
    for other, array in variables.items():
        if other != name and _positions_shape(array) in (shape, shape[1:], shape[:-1]):
            raise ValueError(
                f"{other} looks like a trajectory for {name}: set the trajectory option to {other}, "
                f"or the axes option if the samples are Cartesian. It holds {listing(variables)}"
            )


def _positions_shape(array: np.ndarray) -> tuple[int, ...] | None:
    """Returns the shape of the samples that an array could place, if it has a trajectory's looks."""
    if array.dtype.kind == "c" and array.size and 0.45 < np.abs(array).max() < 0.71:
        return array.shape
    return array.shape[:-1] if array.dtype.kind == "f" and array.shape[-1:] in ((2,), (3,)) else None


def _is_numeric(array: np.ndarray) -> bool:
    return array.dtype.kind in "biufc"
