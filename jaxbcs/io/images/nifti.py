"""NIfTI images (.nii, .nii.gz), through nibabel."""

import gzip
import math
import warnings
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from jaxbcs.io.images.image import Image, Layout, as_slabs, parse_layout
from jaxbcs.io.limits import BEST_COMPRESSION, check_size
from jaxbcs.mri.geometry import Geometry

FLIP = np.diag([-1.0, -1, 1, 1])  # between DICOM's (left, posterior, head) and (right, anterior, head)
PARTS = ("magnitude", "phase in radians")  # how the descriptions of the files that jaxbcs writes begin
MILLIMETRES = {1: 1000, 3: 0.001}  # in a metre and in a micron, by their codes. Others are millimetres


def read(path: Path) -> Image:
    """Returns the image as ([time,] [z,] y, x), the reverse of NIfTI's order, or as jaxbcs was given it."""
    with path.open("rb") as raw:
        zipped = raw.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as file:
        kind: Any = nibabel.Nifti2Image if file.read(8).endswith(b"n+2\0") else nibabel.Nifti1Image
        nifti = kind.from_stream(file)
        stored = path.stat().st_size * (BEST_COMPRESSION if zipped else 1)
        check_size("the image", nifti.shape, nifti.get_data_dtype().itemsize, stored)
        values = np.asarray(nifti.dataobj)
    description = nifti.header["descrip"].item().decode("latin-1")
    if values.ndim < 2 or np.prod(values.shape[5 if description.startswith(PARTS) else 4 :]) > 1:
        raise ValueError(f"it has shape {values.shape}, but an image has x and y, and at most z and time")
    values = values.reshape((*values.shape, 1, 1, 1)[:5]).T
    affine = FLIP @ nifti.affine * MILLIMETRES.get(int(nifti.header["xyzt_units"]) & 7, 1)
    steps = affine[:3, :3].T[::-1]
    spacing = np.linalg.norm(steps, axis=1)
    geometry = Geometry(tuple(spacing.tolist())) if spacing.all() else None
    if geometry and (nifti.header["sform_code"] or nifti.header["qform_code"]):
        centre = affine[:3, 3] + np.array(values.shape[2:]) // 2 @ steps
        geometry = Geometry(geometry.spacing, centre[None], (steps / spacing[:, None])[None])
    layout = _layout(description, values.shape[:3])
    slices, depth = layout.get("slice", 1), layout.get("z", 1)
    values = values.reshape(*values.shape[:2], slices, depth, *values.shape[3:]).swapaxes(1, 2)
    return Image.of(values, layout, as_slabs(geometry, slices, depth))


def save(path: Path, image: Image, phase_path: Path | None = None) -> None:
    """Writes magnitudes as (x, y, z or slice, time, other), and perhaps the phase likewise, in radians."""
    values = image.unfolded()
    others, slices, frames, *shape = values.shape
    values = values.swapaxes(1, 2).reshape(others, frames, -1, *shape[1:]).T
    values = values.reshape(values.shape[: 5 if others > 1 else 4 if frames > 1 else 3])
    affine = _stack_affine(image.geometry, slices, tuple(shape)) if image.geometry else None
    magnitude, phase = (f"{part} {image.layout}".strip() for part in PARTS)
    _save_part(path, np.abs(values), magnitude, image.geometry, affine)
    if phase_path:
        _save_part(phase_path, np.angle(values), phase, image.geometry, affine)


def _layout(description: str, shape: tuple[int, ...]) -> Layout:
    """Returns the axes of (other, time, z) planes: those of the description, unless the file was reshaped."""
    stated = parse_layout(description, math.prod(shape)) or {}
    fits = shape[1:] == (stated.get("time", 1), stated.get("slice", 1) * stated.get("z", 1))
    return stated if stated and fits else dict(zip(("echo", "time", "z"), shape, strict=True))


def _save_part(
    path: Path, values: np.ndarray, description: str, geometry: Geometry | None, affine: np.ndarray | None
) -> None:
    nifti = nibabel.Nifti1Image(values.astype(np.float32), None)
    nifti.header["descrip"] = description
    if geometry:
        nifti.header.set_xyzt_units("mm")
        nifti.header["pixdim"][1:4] = geometry.spacing[::-1]
    if affine is not None:
        nifti.set_qform(FLIP @ affine, "scanner")
        nifti.set_sform(FLIP @ affine, "scanner")
    content = nifti.to_bytes()
    path.write_bytes(gzip.compress(content, 1) if path.suffix.lower() == ".gz" else content)


def _stack_affine(geometry: Geometry, slices: int, shape: tuple[int, ...]) -> np.ndarray | None:
    """Returns the one affine that places every slice, if there is one."""
    placed = [affine for index in range(slices) if (affine := geometry.affine(index, shape)) is not None]
    if len(placed) < 2:
        return placed[0] if placed else None
    affines = np.array(placed)
    steps = np.diff(affines[:, :3, 3], axis=0) / shape[0]
    affine = affines[0].copy()
    if shape[0] == 1:
        affine[:3, 2] = steps[0]
    parallel = np.allclose(affines[:, :3, :3], affines[0, :3, :3], atol=1e-3)
    if parallel and np.allclose(steps, affine[:3, 2], atol=1e-2) and abs(np.linalg.det(affine)) > 1e-9:
        return affine
    warnings.warn("the slices are not one even stack, so NIfTI cannot place them: DICOM can", stacklevel=2)
    return None
