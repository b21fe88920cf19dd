"""From plain arrays, as NumPy, MATLAB, HDF5, BART and image files hold them, to a `Scan`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxbcs.io.arrays import variables
from jaxbcs.io.contents import Contents
from jaxbcs.io.images.image import shaped_as
from jaxbcs.io.saved_scans import with_saved_header
from jaxbcs.mri.intake import centring
from jaxbcs.mri.intake.arrays import amended, as_scan
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.simulation import scan_of

COMPANIONS = ("mask", "maps", "trajectory", "density", "noise")


def array_scan(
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
    if domain == "image" or (domain is None and variables.looks_like_image(contents.array)):
        scan = _simulated(contents, arrays)
    else:
        scan = _measured(contents, arrays, centre, image_shape)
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
    image = contents.image()
    if not np.isfinite(image.values).all():
        raise ValueError("the image has NaN or infinite values")
    scan = replace(scan_of(image.values, image.axes), geometry=image.geometry)
    mask = arrays.get("mask")
    if mask is not None and mask.shape == contents.array.shape:  # laid out as the file's image
        mask = replace(contents, array=mask).image().values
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
    return with_saved_header(
        replace(scan, stack=scan.stack if contents.stack is None else contents.stack), beside
    )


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
