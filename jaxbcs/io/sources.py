"""Where an array comes from: a file, a variable in a file, or a variable of the input."""

import os
from collections.abc import Collection, Sequence
from importlib import import_module
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxbcs.io import formats
from jaxbcs.io.arrays import bart, variables
from jaxbcs.io.images.image import Image
from jaxbcs.io.saved_scans import saved_header
from jaxbcs.mri.intake.axes import Names, split_names
from jaxbcs.mri.intake.coil_data import spelt_out
from jaxbcs.mri.intake.contents import Contents, of_variables
from jaxbcs.mri.intake.values import plain
from jaxbcs.mri.intake.variables import choose, listing

PathLike = str | os.PathLike[str]
Source = ArrayLike | PathLike

IMAGE_MODULES = {formats.NIFTI: "nifti", formats.DICOM: "dicom_series", formats.PNG: "png"}


def locate(source: PathLike) -> tuple[Path, str | None]:
    """Splits "FILE:VARIABLE", unless a file has that very name."""
    file, colon, variable = os.fspath(source).rpartition(":")
    if colon and not Path(source).exists() and Path(file).is_file():
        return Path(file), variable
    return Path(source), None


def picture(path: Path, kind: str) -> Image:
    """Returns the content of a NIfTI, DICOM or PNG file."""
    return import_module(f"jaxbcs.io.images.{IMAGE_MODULES[kind]}").read(path)


def open_contents(
    path: Path,
    kind: str,
    roles: Names,
    variable: str | None = None,
    axes: str | None = None,
    taken: Collection[str] = (),
    cartesian: bool = True,
) -> Contents:
    """Reads the named variable, or the one that fits the first of `roles` and is not `taken`."""
    if kind in IMAGE_MODULES:
        image = picture(path, kind)
        contents = Contents(
            image.values, image.axes, "image", header={"times": image.times}, notes=[*image.notes]
        )
        contents.geometry = image.geometry_as(split_names(axes or image.axes))
    elif kind == formats.BART:
        contents = _bart_contents(bart.load(path), cartesian, named=axes is not None)
    else:
        contents = of_variables(variables.load(path, kind), roles, variable, taken)
        contents.header = saved_header(contents.beside)
    if axes is not None:
        contents.set_axes(axes)
    return contents


def companion(
    source: Source, role: str, beside: variables.Variables, space: Sequence[int] = ()
) -> np.ndarray:
    """Returns a mask, maps, a trajectory, density weights or noise, laid out for `as_scan`.

    Args:
        source: An array, the name of one of the variables `beside` the k-space, "FILE" or "FILE:VARIABLE".
        role: Which of the five it is.
        beside: The input's variables.
        space: The input's spatial dimensions, if it is a Cartesian BART file.
    """
    if not isinstance(source, str | os.PathLike):
        return plain(source)
    if isinstance(source, str) and source in beside:
        return beside[source]
    path, wanted = locate(source)
    if beside and not path.exists() and not bart.is_pair(path):
        raise ValueError(f"{role}: {source} is neither a file nor one of {listing(beside)}")
    with formats.blaming(path):
        kind = formats.detect(path)
        if kind == formats.BART:
            return _from_bart(bart.load(path), role, space)
        if kind in IMAGE_MODULES:
            return picture(path, kind).values
        if kind not in variables.MODULES:
            raise ValueError(f"it is a whole {kind} scan, not a {role} array")
        held = variables.load(path, kind)
        return held[choose(held, wanted, (role,))]


def _bart_contents(array: np.ndarray, cartesian: bool, named: bool) -> Contents:
    if named:
        return Contents(array)
    space = bart.space_dimensions(array) if cartesian else ()
    values, axes = bart.on_grid(array, space) if cartesian else bart.on_trajectory(array)
    return Contents(
        values, axes, header={"readout_axis": -3} if len(space) == 3 else {}, padded=True, space=space
    )


def _from_bart(array: np.ndarray, role: str, space: Sequence[int]) -> np.ndarray:
    if role == "maps":
        return spelt_out(bart.maps(array))
    if role == "trajectory":
        return bart.trajectory(array)
    if role == "noise":
        return np.moveaxis(array, bart.DIMENSIONS["coil"], 0).reshape(
            array.shape[bart.DIMENSIONS["coil"]], -1
        )
    if role == "density":
        return bart.on_trajectory(array.real)[0]
    return bart.on_grid(array, space)[0] if space else array.squeeze()
