"""From the arrays in a file that is not a scanner's own to a `Scan`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake import values, variables
from jaxbcs.mri.intake.arrays import amended, as_scan
from jaxbcs.mri.intake.axes import Names, guess_axes, parse_axes, split_names
from jaxbcs.mri.intake.coil_data import with_coil_data
from jaxbcs.mri.intake.domain import looks_like_coils, looks_like_image
from jaxbcs.mri.intake.images import in_order, shaped_as
from jaxbcs.mri.intake.non_cartesian import peaks_midway
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.simulation import scan_of

COMPANIONS = ("mask", "maps", "trajectory", "density", "noise", "calibration", "reference")

Arrays = dict[str, np.ndarray]


@dataclass
class Contents:
    """A file's main array, which may be k-space or an image, with whatever the file says about it.

    Attributes:
        axes: The axes' names, if the format, the file or the user gave them.
        domain: "kspace" or "image", if the format or the variable's name tells.
        beside: The file's variables.
        header: Fields of the `Scan` that the file states outright.
        padded: Whether the format has every axis, used or not, as BART's has.
        space: A BART file's spatial dimensions.
        parts: The axis, counted from the end, on which the file has real and imaginary parts.
        unsqueezed: The array's shape before its axes of length 1 were dropped, if they were.
    """

    array: np.ndarray
    axes: Names | None = None
    domain: str | None = None
    name: str = "array"
    beside: variables.Variables = field(default_factory=dict)
    geometry: Geometry | None = None
    header: dict[str, Any] = field(default_factory=dict)
    padded: bool = False
    space: tuple[int, ...] = ()
    parts: int | None = None
    unsqueezed: tuple[int, ...] = ()
    notes: list[str] = field(default_factory=list)

    def set_axes(self, axes: str) -> None:
        """Takes a user's names, which may leave out axes of length 1 and one of real and imaginary parts."""
        count = len(split_names(axes))
        if count != self.array.ndim:
            self.unsqueezed, self.array = self.array.shape, self.array.squeeze()
        if count == self.array.ndim - 1:
            self.join_parts()
        self.axes = parse_axes(axes, self.array.shape)

    def name_axes(self, third: str) -> Names:
        """Returns the axes' names. If none are known, drops axes of length 1 and guesses."""
        if self.axes is None:
            self.unsqueezed, self.array = self.array.shape, self.array.squeeze()
            self.axes = guess_axes(self.array.shape, third)
            if len(shape := self.unsqueezed) > 2:
                self.notes.append(
                    f"the array {shape} was taken as {','.join(self.axes)}: set the axes option if it is not"
                )
        return self.axes

    def squeezed_alike(self, mask: np.ndarray) -> np.ndarray:
        """Returns a mask less the axes that the array lost, so that a row stays a row."""
        if mask.ndim != len(self.unsqueezed) or np.greater(mask.shape, self.unsqueezed).any():
            return mask
        return mask.squeeze(tuple(axis for axis, size in enumerate(self.unsqueezed) if size == 1))

    def join_parts(self) -> None:
        """Makes the array complex if it holds real and imaginary parts, unlike two images of magnitudes."""
        if self.array.squeeze().ndim < 3 or np.iscomplexobj(self.array) or self.array.min() >= 0:
            return
        if (axis := values.parts_axis(self.array)) is not None:
            self.notes.append(f"axis {axis} of the array {self.array.shape} was taken as real and imaginary")
            self.parts, self.array = axis - self.array.ndim, values.as_complex(self.array, axis)


def of_variables(
    held: variables.Variables, roles: Names, variable: str | None, taken: Collection[str]
) -> Contents:
    """Returns the named variable, or the one that fits the first of `roles` and is not `taken`."""
    held = variables.with_parts_joined(held)
    companions = {variables.find(held, role) or "" for role in {"image", *COMPANIONS} - {*roles}}
    name = variables.choose(held, variable, roles, {*taken, *companions})
    contents = Contents(held[name], name=name, beside=held)
    if name == variables.find(held, "kspace"):
        contents.domain = "kspace"
    axes = variables.text(held, "axes")
    if axes and name == variables.find(held, "kspace", "image"):
        contents.axes = split_names(axes)
        if len(contents.axes) != contents.array.ndim:
            raise ValueError(f'its variable axes is "{axes}", but {name} has shape {contents.array.shape}')
    return contents


def interpreted(
    contents: Contents,
    given: Arrays,
    centre: str | None,
    domain: str | None,
    image_shape: Sequence[int] | None,
) -> Scan:
    """Returns the scan of a file's array, with the `given` companions and those stored beside it."""
    if contents.axes is None:
        contents.join_parts()
    names = _stored_companions(contents, given, on_grid=bool(centre) or domain == "image")
    stored = {role: contents.beside[name] for role, name in names.items()}
    reference = stored.pop("reference", None)
    optional = {role: stored.pop(role) for role in ("noise", "calibration") if role in stored}
    further_mask = given.pop("mask", None) if "mask" in stored else None
    arrays = stored | given
    if contents.parts is not None:
        for role in {"mask", "maps"} & arrays.keys():
            arrays[role] = values.without_parts(role, arrays[role], contents.parts, contents.array.ndim)
    known = domain or contents.domain or ("kspace" if centre or "trajectory" in arrays else None)
    if known == "image" or (known is None and looks_like_image(contents.array)):
        scan = _of_images(contents, arrays)
    else:
        centre = centre or variables.text(contents.beside, "centre")
        scan = replace(_of_samples(contents, arrays, centre, domain, image_shape), **contents.header)
    for role, array in () if scan.simulated else optional.items():  # other things go by these names too
        try:
            scan = with_coil_data(scan, contents.axes or (), "mask" in arrays, **{role: array})
        except ValueError as error:
            contents.notes.append(f"{names.pop(role)} was left out: {error}")
    scan = amended(scan, further_mask)
    if reference is not None:
        scan = replace(scan, reference=shaped_as(reference, scan.image_shape))
    if contents.padded:
        scan = replace(scan, stack={name: length for name, length in scan.stack.items() if length > 1})
    if len(contents.beside) > 1:
        used = (name for role, name in names.items() if role not in optional or not scan.simulated)
        contents.notes.append(f"read by name: {', '.join([contents.name, *used])}")
    return replace(scan, source_dimensions=contents.space, notes=(*contents.notes, *scan.notes))


def _stored_companions(contents: Contents, given: Arrays, on_grid: bool) -> dict[str, str]:
    """Returns the variable that serves in each role for which no array was given. Two masks both count."""
    beside = contents.beside
    found = {role: variables.find(beside, role) for role in COMPANIONS}
    if beside and not (on_grid or "trajectory" in given or "x" in (contents.axes or ())):
        found["trajectory"] = found["trajectory"] or variables.trajectory_for(beside, contents.name)
    trajectory = given.get("trajectory", beside.get(found["trajectory"] or ""))
    if trajectory is not None:
        found["density"] = found["density"] or variables.weights_for(beside, trajectory)
    wanted = (role for role in COMPANIONS if role == "mask" or role not in given)
    return {role: name for role in wanted if (name := found[role]) and name != contents.name}


def _of_images(contents: Contents, arrays: Arrays) -> Scan:
    """Returns the scan that coil images are, or else the one that is simulated from an image."""
    images = values.finite("the image", contents.array).squeeze()
    values.check_range("the image", float(np.abs(images).max()))
    axes = contents.name_axes("coil" if contents.axes is None and looks_like_coils(images) else "slice")
    if "coil" in axes and contents.array.shape[axes.index("coil")] > 1:
        contents.notes.append("it holds an image for each coil, which were transformed to k-space")
        options: dict[str, Any] = {"axes": axes, "domain": "image", "overwrite": True, **arrays}
        return as_scan(contents.array, **options)
    if others := sorted(arrays.keys() - {"mask"}):
        raise ValueError(
            f"it holds an image, which is sampled with one coil on its own grid: leave out the {others[0]}, "
            'or set the domain option to "kspace"'
        )
    times = {axis: seconds for axis, seconds in contents.header.get("times", {}).items() if axis in axes}
    scan = replace(scan_of(*in_order(contents.array, axes)), geometry=contents.geometry, times=times)
    mask = contents.squeezed_alike(arrays["mask"]) if arrays else None
    if mask is not None and mask.shape == contents.array.shape:  # laid out as the file's image
        mask, _ = in_order(mask, axes)
    contents.notes.append("it holds an image, which is the reference: its k-space is simulated")
    return amended(scan, mask if mask is None or mask.ndim < 3 else mask.squeeze())


def _of_samples(
    contents: Contents,
    arrays: Arrays,
    centre: str | None,
    domain: str | None,
    image_shape: Sequence[int] | None,
) -> Scan:
    beside, cartesian = contents.beside, "trajectory" not in arrays
    if cartesian and contents.axes is None:
        variables.warn_of_stray_trajectory(beside, contents.name)
        if "maps" in arrays and 1 in contents.array.shape:
            arrays["maps"] = arrays["maps"].squeeze()
        contents.name_axes("coil")
    if cartesian and "mask" in arrays:
        arrays["mask"] = contents.squeezed_alike(arrays["mask"])
    if not cartesian and contents.padded:
        _find_planes(contents, arrays)
    if not cartesian and image_shape is None and "image_shape" in beside:
        image_shape = beside["image_shape"].ravel().tolist()
    options: dict[str, Any] = {"centre": centre, "domain": domain, "image_shape": image_shape, **arrays}
    return as_scan(contents.array, axes=contents.axes, overwrite=True, **options)


def _find_planes(contents: Contents, arrays: Arrays) -> None:
    """Renames the slices of a BART file to z if they are the planes of a stack."""
    names, flat = contents.axes or (), arrays["trajectory"].shape[-1] == 2
    if flat and "z" not in names and peaks_midway(contents.array, names.index("slice")):
        contents.notes.append("its slices peak in the middle, so they were taken as the planes of a stack")
        names = contents.axes = tuple("z" if name == "slice" else name for name in names)
    if flat and "z" in names:
        contents.space = (2, 0, 1)
        if "maps" in arrays and arrays["maps"].ndim in (6, 9):  # BART's, perhaps spelt out
            arrays["maps"] = np.moveaxis(arrays["maps"], -1, -3)
