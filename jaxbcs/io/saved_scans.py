"""A saved scan: its arrays under their usual names, and what a scanner's header said of its image."""

from typing import Any

import numpy as np

from jaxbcs.io.arrays.variables import Variables
from jaxbcs.io.limits import check_size
from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake.axes import split_names
from jaxbcs.mri.intake.values import finite
from jaxbcs.mri.intake.variables import text
from jaxbcs.mri.scan import Scan


def scan_variables(scan: Scan) -> dict[str, Any]:
    """Returns the variables from which `read` makes this scan again."""
    used = {name: length for name, length in scan.used_axes.items() if length > 1 or name != "coil"}
    held: dict[str, Any] = {
        "kspace": scan.kspace.reshape(tuple(used.values())),
        "axes": ",".join(used),
        "mask": scan.mask.reshape([length for name, length in used.items() if name != "coil"]),
        "centre": "middle",
        "noise": scan.noise,
        "reference": scan.reference,
        "trajectory": scan.trajectory,
        "density": scan.density,
        "calibration_lines": scan.calibration,
        "readout_length": scan.readout,
        "readout_axis": scan.readout_axis,
        **{f"{axis}_seconds": np.array(seconds) for axis, seconds in scan.times.items()},
    }
    if scan.maps is not None:
        maps = scan.maps if scan.grid[0] > 1 else scan.maps[:, :, :, 0]
        held["maps"] = maps[0, 0] if maps.shape[:2] == (1, 1) else maps
    if scan.trajectory is not None:
        held["image_shape"] = np.array(scan.grid[-scan.trajectory.shape[-1] :])
    if scan.interpolated or scan.window != Scan.window:
        whole = scan.interpolated or scan.grid
        held["interpolated_shape"] = np.array(whole)
        held["window"] = np.array(
            [kept.indices(size)[:2] for kept, size in zip(scan.window, whole, strict=True)]
        )
    if scan.geometry:
        held["voxel_spacing"] = np.array(scan.geometry.spacing)
        held["slice_centres"], held["slice_directions"] = scan.geometry.centres, scan.geometry.directions
    return {name: value for name, value in held.items() if value is not None}


def saved_header(held: Variables) -> dict[str, Any]:
    """Returns the fields of a `Scan` that `scan_variables` saved: all but its samples, mask and maps."""
    header: dict[str, Any] = {}
    if "readout_axis" in held and held["readout_axis"].ravel().tolist() in ([-1], [-2], [-3]):
        header["readout_axis"] = int(held["readout_axis"].item())
    sizes = dict(zip(split_names(text(held, "axes") or ""), np.shape(held.get("kspace", ())), strict=False))
    for axis in (axis for axis in sizes if f"{axis}_seconds" in held):
        if (seconds := held[f"{axis}_seconds"].ravel()).size != sizes[axis]:
            raise ValueError(f"its {axis}_seconds has {seconds.size} times, but that axis has {sizes[axis]}")
        header.setdefault("times", {})[axis] = tuple(seconds.tolist())
    if sizes and np.ndim(held.get("calibration_lines", ())) == 5:
        header["calibration"] = finite("calibration_lines", held["calibration_lines"])
    if {"readout_length", "trajectory"} <= held.keys():
        header["readout"] = int(held["readout_length"].item())
        if header["readout"] < 1 or held["trajectory"].shape[-2] % header["readout"]:
            raise ValueError("its readout_length does not divide the samples of its trajectory")
    if {"interpolated_shape", "window"} <= held.keys():
        header["interpolated"] = tuple(held["interpolated_shape"].reshape(3).tolist())
        check_size("the image", header["interpolated"], 8)
        header["window"] = tuple(slice(*ends) for ends in held["window"].reshape(3, 2).tolist())
    if "voxel_spacing" in held:
        header["geometry"] = Geometry(tuple(held["voxel_spacing"].reshape(3).tolist()))
        if {"slice_centres", "slice_directions"} <= held.keys():
            centres = held["slice_centres"].reshape(-1, 3)
            directions = held["slice_directions"].reshape(len(centres), 3, 3)
            header["geometry"] = Geometry(header["geometry"].spacing, centres, directions)
    return header
