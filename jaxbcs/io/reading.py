"""From any file to a `Scan` or an image."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxbcs.io import formats, scanners
from jaxbcs.io.datasets import layouts
from jaxbcs.io.saved_maps import load_maps
from jaxbcs.io.sources import PathLike, Source, companion, locate, open_contents
from jaxbcs.mri.intake.arrays import amended
from jaxbcs.mri.intake.axes import arrange, split_names
from jaxbcs.mri.intake.contents import interpreted
from jaxbcs.mri.intake.domain import looks_like_image
from jaxbcs.mri.intake.frames import binned
from jaxbcs.mri.intake.images import in_order, shaped_as
from jaxbcs.mri.intake.oversampling import without_oversampling
from jaxbcs.mri.intake.values import plain
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.simulation import true_image


def read(
    path: PathLike,
    mask: Source | None = None,
    maps: Source | None = None,
    *,
    variable: str | None = None,
    axes: str | None = None,
    centre: str | None = None,
    domain: str | None = None,
    trajectory: Source | None = None,
    density: Source | None = None,
    image_shape: Sequence[int] | None = None,
    noise: Source | None = None,
    calibration: Source | None = None,
    reference: Source | None = None,
    spokes_per_frame: int | None = None,
    sequence: PathLike | None = None,
    keep_lines: bool = False,
) -> Scan:
    """Reads a scan from a scanner's file, or from a BART, MATLAB, NumPy or HDF5 file, told by its content.

    The options mean what they do for `reconstruct`, and are needed only where the file does not say.
    An array may also be given as "FILE", as "FILE:VARIABLE", or by the name of a variable of this file.
    `Scan.notes` lists what was assumed.

    Args:
        path: The file. An image (NIfTI, DICOM and PNG too) gives its simulated k-space, and is the reference.
        mask: The samples to keep. It undersamples a scan that has more.
        variable: The variable, or the ISMRMRD group, that holds the data.
        domain: "kspace" or "image", for an array that could be either.
        reference: The true image, or a fully sampled scan, with the same `axes`. For scoring only.
        spokes_per_frame: Bins the spokes of a golden-angle scan into frames of so many.
        sequence: The Pulseq .seq file that a scanner ran, if it does not lie beside the scan.
        keep_lines: Keeps the phase oversampling of a fully sampled scan, to undersample it as acquired.
    """
    if domain not in (None, "kspace", "image"):
        raise ValueError(f'domain must be "kspace" or "image", not {domain!r}')
    path, suffixed = locate(path)
    variable = variable or suffixed
    saved_maps = load_maps(maps)  # these are laid out as a `Scan` is, whatever the layout of this file
    maps = maps if saved_maps is None else None
    arrays = {"mask": mask, "maps": maps, "noise": noise, "trajectory": trajectory, "density": density}
    arrays["calibration"] = calibration
    given = {role: source for role, source in arrays.items() if source is not None}
    with formats.blaming(path):
        kind = formats.detect(path)
    described = any(option is not None for option in (axes, centre, domain, trajectory, density, image_shape))
    if kind in scanners.MODULES:
        if described:
            raise ValueError(f"{path}: {kind} files describe their layout, so options for it do not apply")
        with formats.blaming(path):
            scan = scanners.read(path, kind, variable, sequence)
        scan = _amended(scan, {role: companion(given[role], role, {}) for role in given}, keep_lines)
    elif sequence is not None:
        raise ValueError(f"{path}: a sequence describes a scanner's file, but this is {kind}: leave it out")
    else:
        taken = [source for source in (*given.values(), reference) if isinstance(source, str)]
        with formats.blaming(path):
            contents = open_contents(
                path, kind, ("kspace", "image"), variable, axes, taken, trajectory is None
            )
        loaded = {role: companion(given[role], role, contents.beside, contents.space) for role in given}
        with formats.blaming(path):
            if not described and (layout := layouts.recognised(contents, kind)):
                scan, kind = layouts.scan_of(contents, layout, spokes_per_frame is None), layout.name
                if "mask" in loaded:
                    loaded["mask"] = layouts.fitted_mask(loaded["mask"], layout, scan)
                scan = _amended(scan, loaded, keep_lines)
            else:
                scan = interpreted(contents, loaded, centre, domain, image_shape)
        if isinstance(reference, str):
            reference = contents.beside.get(reference, reference)
    scan = amended(scan, maps=saved_maps)
    if spokes_per_frame is not None:
        scan = binned(scan, spokes_per_frame)
    if reference is not None:
        scan = replace(scan, reference=_reference(reference, scan, axes))
    return replace(scan, source=kind)


def read_image(path: PathLike, *, variable: str | None = None, axes: str | None = None) -> np.ndarray:
    """Reads an image from a NIfTI, DICOM, PNG, BART, MATLAB, NumPy or HDF5 file, or a DICOM folder.

    Its axes come in the order of a result's: [slice,] [time,] [z,] y, x.

    Args:
        path: The file.
        variable: The variable that holds the image, where there are several.
        axes: A name for each axis of the stored array, such as "y,x,time", where the file does not say.
    """
    path, suffixed = locate(path)
    with formats.blaming(path):
        kind = formats.detect(path)
        if kind in scanners.MODULES:
            raise ValueError(f"it holds {kind} k-space, not an image: use jaxbcs.io.read")
        contents = open_contents(path, kind, ("image", "reference"), variable or suffixed, axes)
        if contents.domain == "kspace":
            raise ValueError("it holds k-space, not an image: use jaxbcs.io.read")
        names = contents.name_axes("slice")
        return in_order(contents.array, names)[0]


def _amended(acquired: Scan, loaded: dict[str, np.ndarray], keep_lines: bool) -> Scan:
    """Returns a scan without its oversampling, and with arrays that cover either grid."""
    try:
        return amended(without_oversampling(acquired, keep_lines), **loaded)
    except ValueError:  # a mask or maps from another program cover the oversampled grid
        return without_oversampling(amended(acquired, **loaded), keep_lines)


def _reference(source: Source, scan: Scan, axes: str | None) -> np.ndarray:
    """Returns an array, an image file or the image of a complete scan, shaped as this scan's image.

    One that does not name its own axes has the input's `axes`, if they fit it.
    """
    if not isinstance(source, str | os.PathLike):
        return _laid_out(plain(source), scan, axes)
    path, variable = locate(source)
    with formats.blaming(path):
        kind = formats.detect(path)
        if kind not in scanners.MODULES:
            contents = open_contents(path, kind, ("reference", "image", "kspace"), variable)
            is_image = (contents.domain or contents.name) in ("image", "reference") or (
                contents.domain is None
                and not layouts.recognised(contents, kind)
                and looks_like_image(contents.array)
            )
            of_coils = contents.array.size == scan.kspace.shape[1] * math.prod(scan.image_shape)
            if is_image and not (of_coils and scan.kspace.shape[1] > 1):
                return _laid_out(contents.array, scan, None if contents.axes else axes)
            if axes and (contents.axes is None or contents.padded):
                with suppress(ValueError):
                    return shaped_as(true_image(read(source, axes=axes)), scan.image_shape)
    complete = read(source)
    with formats.blaming(path):
        return shaped_as(true_image(complete), scan.image_shape)


def _laid_out(image: np.ndarray, scan: Scan, axes: str | None) -> np.ndarray:
    sizes = dict(zip(scan.image_axes, scan.image_shape, strict=True))
    names = tuple(name for name in split_names(axes or "") if sizes.get(name, 1) > 1)
    if image.squeeze().shape == tuple(sizes[name] for name in names):
        image = arrange(image.squeeze(), names, scan.image_axes)
    return shaped_as(image, scan.image_shape)
