"""Named arrays that do not describe themselves: which of them is the data, and which go with it."""

import re
import warnings
from collections.abc import Collection

import numpy as np

from jaxbcs.mri.intake import spokes, values
from jaxbcs.mri.intake.axes import Names, placements
from jaxbcs.mri.intake.trajectories import coordinates

Variables = dict[str, np.ndarray]

USUAL_NAMES = {
    "kspace": ("kspace", "k_space", "ksp", "kdata"),
    "image": ("image", "reconstruction", "img", "data"),
    "mask": ("mask",),
    "maps": ("maps", "sens", "smaps", "sens_maps"),
    "trajectory": ("trajectory", "traj"),
    "density": ("density", "dcf"),
    "noise": ("noise",),
    "calibration": ("calibration", "calibration_data", "calib", "kcalib", "acs", "refscan"),
    "reference": ("reference",),
    "transform": ("fit0_transform", "transform", "w"),
}
WEIGHTS = ("w", "weights", "wi", "dens")  # too common to count unless a trajectory lies beside them
IMAGINARY = {"real": "imag", "Real": "Imag", "re": "im", "Re": "Im"}
REAL_PART = re.compile(rf"(.*?)([_.]?)({'|'.join(IMAGINARY)})")


def with_parts_joined(variables: Variables) -> Variables:
    """Adds the arrays that were saved in parts: k from k_real and k_imag, a trajectory from kx, ky and kz."""
    joined = dict(variables)
    for name, real in variables.items():
        if (match := REAL_PART.fullmatch(name)) and real.dtype.kind in "if":
            stem, gap, word = match.groups()
            other = stem + gap + IMAGINARY[word]
            if other in variables and variables[other].shape == real.shape:
                joined.setdefault(stem or "data", values.joined(real, variables[other]))
    axes = [variables[name] for name in ("kz", "ky", "kx") if name in variables]
    if len(axes) > 1 and all(axis.shape == axes[0].shape and axis.dtype.kind == "f" for axis in axes):
        joined.setdefault("kx,ky", np.stack(axes, axis=-1))
    return joined


def find(variables: Variables, *roles: str) -> str | None:
    """Returns the array that has a usual name for the first of these roles that has one. A scalar is none."""
    arrays = [name for name, array in variables.items() if _is_numeric(array) and array.size > 1]
    outermost_last = sorted(arrays, key=lambda name: -name.count("."))
    names = {name.rpartition(".")[2].lower(): name for name in outermost_last}
    return next((names[usual] for role in roles for usual in USUAL_NAMES[role] if usual in names), None)


def choose(variables: Variables, wanted: str | None, roles: Names, taken: Collection[str] = ()) -> str:
    """Returns the name of the wanted variable; else the usual one, or the only one that could be.

    That is the only array, the only complex one, or the only one whose trajectory lies beside it.
    """
    for name, array in variables.items():
        meant = name == wanted if wanted else len(variables) == 1 or name.lower() in USUAL_NAMES[roles[0]]
        if meant and not array.size:
            raise ValueError(f"{name} is empty: it has shape {array.shape}")
    if wanted is not None:
        if wanted not in variables or not _is_numeric(variables[wanted]):
            raise ValueError(f"it has no numeric variable {wanted!r}; it holds {listing(variables)}")
        return wanted
    arrays = {name: array for name, array in variables.items() if _is_numeric(array) and array.size > 3}
    free = {name: array for name, array in arrays.items() if name not in taken} or arrays
    if usual := find(free, *roles):
        return usual
    complex_ = [name for name in free if np.iscomplexobj(free[name])]
    placed = [name for name in complex_ if trajectory_for(variables, name)]
    for candidates in (list(free), complex_, placed):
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


def trajectory_for(variables: Variables, name: str) -> str | None:
    """Returns the one variable, whatever its name, that plainly holds positions for this one's samples."""
    shape = variables[name].shape
    found = [other for other, array in variables.items() if other != name and _is_trajectory(array, shape)]
    return found[0] if len(found) == 1 else None


def weights_for(variables: Variables, trajectory: np.ndarray) -> str | None:
    """Returns the variable that has a name for weights, and a weight for each of these positions."""
    shapes = (trajectory.shape, trajectory.shape[:-1], trajectory.shape[1:])
    fitting = (name for name, array in variables.items() if array.shape in shapes and array.dtype.kind == "f")
    return next((name for name in fitting if name.lower() in WEIGHTS), None)


def warn_of_stray_trajectory(variables: Variables, name: str) -> None:
    """Warns if real positions for samples that are taken as Cartesian seem to lie beside them."""
    shape = variables[name].shape
    for other, array in variables.items():
        paired = other != name and array.dtype.kind == "f" and array.shape[-1:] in ((2,), (3,))
        if paired and array.shape[:-1] in (shape, shape[1:], shape[:-1]) and array.min() < 0:
            message = f"{name} was taken as Cartesian: if it is not, set the trajectory option to {other}"
            warnings.warn(message, stacklevel=2)


def _is_trajectory(array: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Tells whether an array holds smooth paths out from the centre, for samples of this shape."""
    array = array.squeeze()
    paired = array.dtype.kind == "f" and array.ndim > 1 and {2, 3} & {array.shape[0], array.shape[-1]}
    if array.size < 4 * spokes.SHORTEST or not (paired or (array.dtype.kind == "c" and array.imag.any())):
        return False
    positions = coordinates(array)
    own = positions.shape[:-1]
    if not (placements(own, shape) or placements(own[::-1], shape)) or not np.isfinite(positions).all():
        return False
    readouts = spokes.as_readouts(np.moveaxis(positions, spokes.readout_axis(positions), -2))
    readouts = spokes.in_plane(readouts)
    radius = np.linalg.norm(readouts, axis=-1)
    steps = np.linalg.norm(np.diff(readouts, axis=1), axis=-1)
    outwards = (radius.min(axis=1) < 0.1 * radius.max()) & (radius.max(axis=1) > 0.4 * radius.max())
    return bool(outwards.all() and np.quantile(steps, 0.9) < 0.3 * radius.max() and np.median(steps) > 0)


def _is_numeric(array: np.ndarray) -> bool:
    return array.dtype.kind in "biufc"
