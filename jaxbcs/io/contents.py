"""The main array of a file that is not a scanner's own, with whatever the file says about it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxbcs.io import formats, sources
from jaxbcs.io.arrays import bart, variables
from jaxbcs.io.images.image import Image
from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake.axes import Names, parse_axes


@dataclass
class Contents:
    """An array that may be k-space or an image.

    Attributes:
        axes: The axes' names, if the format, the file or the user gave them.
        domain: "kspace" or "image", if the format or the variable's name tells.
        beside: The file's variables.
        stack: The dimensions of a BART file that are folded into the slice axis.
        space: A BART file's spatial dimensions.
    """

    array: np.ndarray
    axes: Names | None = None
    domain: str | None = None
    name: str = "array"
    beside: variables.Variables = field(default_factory=dict)
    geometry: Geometry | None = None
    stack: dict[str, int] | None = None
    space: tuple[int, ...] = ()
    notes: list[str] = field(default_factory=list)

    def name_axes(self, third: str) -> Names:
        """Returns the axes' names. If none are known, drops axes of length 1 and guesses."""
        if self.axes is None:
            shape, self.array = self.array.shape, self.array.squeeze()
            self.axes = variables.guess_axes(self.array.shape, third)
            if len(shape) > 2:
                self.notes.append(
                    f"the array {shape} was taken as {','.join(self.axes)}: set the axes option if it is not"
                )
        return self.axes

    def image(self) -> Image:
        """Returns the array as an image."""
        axes = self.name_axes("slice")
        if not {"y", "x"} <= set(axes):
            raise ValueError(f"an image needs the axes y and x, but it has {','.join(axes)}")
        return Image.of(self.array, axes, self.geometry)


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
    if kind in sources.IMAGE_MODULES:
        image = sources.picture(path, kind)
        contents = Contents(image.values, image.axes, "image", geometry=image.geometry)
    elif kind == formats.BART:
        contents = _bart_contents(bart.load(path), cartesian, named=axes is not None)
    else:
        contents = _variable_contents(variables.load(path, kind), roles, variable, taken)
    if axes is not None:
        if len(axes.replace(",", " ").split()) != contents.array.ndim:
            contents.array = contents.array.squeeze()
        contents.axes = parse_axes(axes, contents.array.shape)
    return contents


def _bart_contents(array: np.ndarray, cartesian: bool, named: bool) -> Contents:
    if named:
        return Contents(array)
    space = bart.space_dimensions(array) if cartesian else ()
    values, axes = bart.on_grid(array, space) if cartesian else bart.on_trajectory(array)
    return Contents(values, axes, stack=bart.stack(array), space=space)


def _variable_contents(
    held: variables.Variables, roles: Names, variable: str | None, taken: Collection[str]
) -> Contents:
    companions = {
        variables.find(held, role) or ""
        for role in variables.USUAL_NAMES.keys() - {"kspace", "transform", *roles}
    }
    name = variables.choose(held, variable, roles, {*taken, *companions})
    contents = Contents(held[name], name=name, beside=held)
    if name == variables.find(held, "kspace"):
        contents.domain = "kspace"
    axes = variables.text(held, "axes")
    if axes and name == variables.find(held, "kspace", "image"):
        contents.axes = tuple(axes.replace(",", " ").split())
        if len(contents.axes) != contents.array.ndim:
            raise ValueError(f'its variable axes is "{axes}", but {name} has shape {contents.array.shape}')
    return contents
