"""From the arrays in a file that is not a scanner's own to a `Scan`."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake import centring, variables
from jaxbcs.mri.intake.arrays import amended, as_scan
from jaxbcs.mri.intake.axes import Names, guess_axes
from jaxbcs.mri.intake.domain import looks_like_image
from jaxbcs.mri.intake.images import in_order, shaped_as
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.simulation import scan_of

COMPANIONS = ("mask", "maps", "trajectory", "density", "noise")


@dataclass
class Contents:
    """An array that may be k-space or an image.

    Attributes:
        axes: The axes' names, if the format, the file or the user gave them.
        domain: "kspace" or "image", if the format or the variable's name tells.
        beside: The file's variables.
        stack: The dimensions of a BART file that are folded into the slice axis.
        space: A BART file's spatial dimensions.
        header: Fields of the `Scan` that the file states outright.
    """

    array: np.ndarray
    axes: Names | None = None
    domain: str | None = None
    name: str = "array"
    beside: variables.Variables = field(default_factory=dict)
    geometry: Geometry | None = None
    stack: dict[str, int] | None = None
    space: tuple[int, ...] = ()
    header: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def name_axes(self, third: str) -> Names:
        """Returns the axes' names. If none are known, drops axes of length 1 and guesses."""
        if self.axes is None:
            shape, self.array = self.array.shape, self.array.squeeze()
            self.axes = guess_axes(self.array.shape, third)
            if len(shape) > 2:
                self.notes.append(
                    f"the array {shape} was taken as {','.join(self.axes)}: set the axes option if it is not"
                )
        return self.axes


def of_variables(
    held: variables.Variables, roles: Names, variable: str | None, taken: Collection[str]
) -> Contents:
    """Returns the named variable, or the one that fits the first of `roles` and is not `taken`."""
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


def interpreted(
    contents: Contents,
    given: dict[str, np.ndarray],
    centre: str | None,
    domain: str | None,
    image_shape: Sequence[int] | None,
) -> Scan:
    """Returns the scan of a file's array, with the `given` companions and those stored beside it."""
    found = {role: variables.find(contents.beside, role) for role in (*COMPANIONS, "reference")}
    stored = {role: contents.beside[name] for role, name in found.items() if name and name != contents.name}
    if len(contents.beside) > 1:
        others = [str(found[role]) for role in stored if role not in given]
        contents.notes.append(f"read by name: {', '.join([contents.name, *others])}")
    reference = stored.pop("reference", None)
    further_mask = given.pop("mask", None) if "mask" in stored else None
    arrays = stored | given
    domain = domain or contents.domain or ("kspace" if centre or "trajectory" in arrays else None)
    if domain == "image" or (domain is None and looks_like_image(contents.array)):
        scan = _simulated(contents, arrays)
    else:
        scan = _measured(contents, arrays, centre, image_shape)
        scan = replace(scan, **contents.header)
    if reference is not None:
        scan = replace(scan, reference=shaped_as(reference, scan.image_shape))
    notes = (*contents.notes, *scan.notes)
    return replace(amended(scan, further_mask), source_dimensions=contents.space, notes=notes)


def _simulated(contents: Contents, arrays: dict[str, np.ndarray]) -> Scan:
    if others := sorted(arrays.keys() - {"mask"}):
        raise ValueError(
            f"it holds an image, which is sampled with one coil on its own grid: leave out the {others[0]}, "
            'or set the domain option to "kspace"'
        )
    axes = contents.name_axes("slice")
    if not np.isfinite(contents.array).all():
        raise ValueError("the image has NaN or infinite values")
    scan = replace(scan_of(*in_order(contents.array, axes)), geometry=contents.geometry)
    mask = arrays.get("mask")
    if mask is not None and mask.shape == contents.array.shape:  # laid out as the file's image
        mask, _ = in_order(mask, axes)
    contents.notes.append("it holds an image, which is the reference: its k-space is simulated")
    return amended(scan, mask if mask is None or mask.ndim < 3 else mask.squeeze())


def _measured(
    contents: Contents, arrays: dict[str, np.ndarray], centre: str | None, image_shape: Sequence[int] | None
) -> Scan:
    beside, cartesian = contents.beside, "trajectory" not in arrays
    undeclared = cartesian and (contents.axes is None or bool(contents.space))
    if cartesian and contents.axes is None:
        variables.check_no_stray_trajectory(beside, contents.name)
        if contents.array.ndim > 2 and 1 in contents.array.shape:
            arrays |= {role: arrays[role].squeeze() for role in ("mask", "maps") if role in arrays}
        contents.name_axes("coil")
    if not cartesian and image_shape is None and "image_shape" in beside:
        image_shape = beside["image_shape"].ravel().tolist()
    options: dict[str, Any] = {"axes": contents.axes, "centre": centre, "image_shape": image_shape, **arrays}
    scan = as_scan(contents.array, **options)
    if undeclared and scan.grid[0] == 1 and scan.mask.all():
        _warn_of_spokes(scan)
    if cartesian and "mask" in arrays:
        scan = _without_holes(scan)
    return replace(scan, stack=scan.stack if contents.stack is None else contents.stack)


def _warn_of_spokes(scan: Scan) -> None:
    """Radial samples look like a full Cartesian grid, except that they peak along one axis only."""
    if list(centring.energy_peaks(scan.kspace)) == [-2]:
        warnings.warn("kspace peaks along y only: if it holds spokes, give the trajectory", stacklevel=2)


def _without_holes(scan: Scan) -> Scan:
    """Clears the mask where the file has no samples, as when an undersampled scan gets a second mask."""
    support = np.asarray(scan.kspace.any(axis=1))
    holes = scan.mask & ~support & support.any(axis=(-3, -2, -1), keepdims=True)
    if np.count_nonzero(holes) < 0.05 * np.count_nonzero(scan.mask):
        return scan
    warnings.warn(f"kspace is zero at {holes.sum()} points of the mask: taken as not measured", stacklevel=2)
    return replace(scan, mask=scan.mask & ~holes)
