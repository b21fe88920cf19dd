"""Writing results, images and scans, in the format that the extension names."""

import os
import tempfile
from collections.abc import Collection, Iterable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from jaxbcs.io import formats
from jaxbcs.io.arrays import bart, npy
from jaxbcs.io.atomic import replacing
from jaxbcs.io.images.image import Image
from jaxbcs.io.results import result_variables
from jaxbcs.io.saved_scans import scan_variables
from jaxbcs.io.sources import PathLike
from jaxbcs.io.suffixes import CONTAINERS, PICTURES, SCAN_SUFFIXES, SUFFIXES
from jaxbcs.mri.result import Result
from jaxbcs.mri.scan import Scan


def write(
    path: PathLike, content: Result | Scan | np.ndarray, scan: Scan | None = None, *, phase: bool = False
) -> None:
    """Writes a result, an image or a scan. The file appears whole or not at all.

    Args:
        path: .npz, .mat and .h5 hold everything. .npy and .cfl hold the complex image, or the k-space.
            .nii, .nii.gz, .dcm and .png hold an image's magnitude. Where the file has no room for a result's
            error map, that goes beside it, under the name with "-error" before its extension.
        content: What to write. A bare image has the axes of `scan`, or else [slice, [time,]] y, x.
        scan: The scan that the image came from. It gives NIfTI and DICOM their geometry, and .cfl its
            dimensions. If it came from fastMRI, .h5 is written as a submission, unless `phase` is set.
        phase: Whether NIfTI and DICOM get the phase too, in radians, under the name with "_part-phase"
            before its extension. The complex formats hold it anyway.
    """
    path = Path(path)
    suffix = check_output(path, SCAN_SUFFIXES if isinstance(content, Scan) else SUFFIXES, phase=phase)
    held: dict[str, Any]
    if isinstance(content, Scan):
        held, scan = scan_variables(content), content
        image = Image(held["kspace"], tuple(held["axes"].split(",")))
        if content.trajectory is not None and suffix not in CONTAINERS:
            raise ValueError(f"{path}: {suffix} has no room for the trajectory: write .npz, .mat or .h5")
    elif isinstance(content, Result):
        held, image = result_variables(content), _image(content.image, content.axes, scan)
        if content.error_map is not None and (beside := error_path(path, scan, phase)):
            write(beside, replace(content, image=content.error_map, error_map=None), scan)
    else:
        image = _image(content, None, scan)
        held = {"image": image.values, "axes": ",".join(image.axes)}
    if suffix == ".cfl":
        bart.save(path, image.values, image.axes, scan.source_dimensions if scan else ())
        return
    if phase and suffix in PICTURES:
        with replacing(_phase_path(path, suffix)) as phase_draft, replacing(path) as draft:
            _module(f"images.{PICTURES[suffix]}").save(draft, image, phase_draft)
        return
    with replacing(path) as draft:
        if suffix == ".npy":
            npy.save_array(draft, image.values)
        elif "image" in held and _is_submission(suffix, scan, phase):
            magnitude = np.abs(image.values).astype(np.float32).reshape(-1, *image.values.shape[-2:])
            _module("arrays.hdf5").save(draft, {"reconstruction": magnitude})
        elif suffix in CONTAINERS:
            _module(f"arrays.{CONTAINERS[suffix]}").save(draft, held)
        else:
            _module(f"images.{PICTURES[suffix]}").save(draft, image)


def check_output(
    path: Path, suffixes: Collection[str], inputs: Iterable[Path] = (), phase: bool = False
) -> str:
    """Returns the output's suffix, once sure that it, with any phase, can be written over no input."""
    suffix = next((suffix for suffix in suffixes if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise ValueError(f"{path}: the extension must be one of {', '.join(suffixes)}")
    if phase and suffix == ".png":
        raise ValueError(f"{path}: PNG has no room for the phase: write NIfTI, DICOM or a complex format")
    outputs = (path, _phase_path(path, suffix)) if phase and suffix in PICTURES else _files(path)
    sources = [file for source in inputs for file in _files(source) if file.exists()]
    for file in outputs:
        if file.exists() and any(
            file.samefile(source) or file.resolve() in source.resolve().parents for source in sources
        ):
            raise ValueError(f"{path} is an input, and inputs are never overwritten: choose another name")
        if file.is_dir() and not (suffix == ".dcm" and _module("images.dicom").is_own_folder(file)):
            raise ValueError(f"{file} is a folder: choose another name")
        if file.exists() and not (os.access(file, os.W_OK) and (file.is_file() or file.is_dir())):
            raise ValueError(f"{file} is read-only, or not a regular file: choose another name")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise ValueError(f"{path} cannot be written in {path.resolve().parent}: {error.strerror}") from error
    return suffix


def error_path(path: Path, scan: Scan | None, phase: bool = False) -> Path | None:
    """Returns the name of the error map that goes with an image, or None if the image's file holds it."""
    suffix = next(suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix))
    if suffix in CONTAINERS and not _is_submission(suffix, scan, phase):
        return None
    return path.with_name(f"{path.name[: -len(suffix)]}-error{path.name[-len(suffix) :]}")


def _is_submission(suffix: str, scan: Scan | None, phase: bool) -> bool:
    return suffix == ".h5" and scan is not None and scan.source == formats.FASTMRI and not phase


def _phase_path(path: Path, suffix: str) -> Path:
    """Returns the name of the phase that goes with a magnitude, after the manner of BIDS."""
    if "_part-mag" in path.name:
        return path.with_name(path.name.replace("_part-mag", "_part-phase"))
    return path.with_name(f"{path.name[: -len(suffix)]}_part-phase{path.name[-len(suffix) :]}")


def _files(path: Path) -> tuple[Path, ...]:
    return bart.pair(path) if bart.is_pair(path) else (path,)


def _image(array: np.ndarray, axes: tuple[str, ...] | None, scan: Scan | None) -> Image:
    values = np.asarray(array)
    if scan is not None and values.shape != scan.image_shape:
        raise ValueError(f"the image has shape {values.shape}, but that of scan is {scan.image_shape}")
    if scan is not None:
        return Image(values, scan.image_axes, scan.geometry, scan.times)
    if axes is None and (values.dtype.kind not in "biufc" or not 2 <= values.ndim <= 4):
        raise ValueError(f"an image has 2 to 4 axes of numbers, not shape {values.shape} of {values.dtype}")
    return Image(values, axes or (*("slice", "time")[: values.ndim - 2], "y", "x"))


def _module(name: str) -> Any:
    """Imports a format's module when it is needed: most of them bring a slow library."""
    return import_module(f"jaxbcs.io.{name}")
