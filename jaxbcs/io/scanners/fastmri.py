"""fastMRI's .h5 files, and its layout for submissions."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from jaxbcs.io.arrays import hdf5
from jaxbcs.io.scanners.ismrmrd_header import Header
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.scan import Scan

TARGETS = ("reconstruction_esc", "reconstruction_rss")  # single-coil files are scored against the first


def read(path: Path) -> Scan:
    """Returns the scan, whose image is (slice, y, x) with y the readout, cropped as fastMRI's targets are."""
    with h5py.File(path, "r") as file:
        kspace = hdf5.contents(file["kspace"])
        mask = hdf5.contents(file["mask"]) if "mask" in file else None
        target = next((hdf5.contents(file[name]) for name in TARGETS if name in file), None)
        header = hdf5.contents(file["ismrmrd_header"]).item() if "ismrmrd_header" in file else None
    if kspace.ndim not in (3, 4):
        raise ValueError(f"its kspace has shape {kspace.shape}, but fastMRI's is (slice, [coil,] y, x)")
    protocol = Header(header).protocol() if header else None
    height, width = kspace.shape[-2:]
    columns = np.ravel(kspace.any(axis=tuple(range(kspace.ndim - 1))) if mask is None else mask != 0)
    if len(columns) != width:
        raise ValueError(f"its mask has {len(columns)} entries, but its kspace has {width} columns")
    axes = "slice,coil,y,x" if kspace.ndim == 4 else "slice,y,x"
    scan = as_scan(kspace, columns & _acquired(width, protocol), axes=axes, centre="middle", overwrite=True)
    wanted = (
        target.shape[-2:] if target is not None else protocol.recon[:0:-1] if protocol else (height, width)
    )
    kept = (min(height, width), width) if width < wanted[1] else (min(height, wanted[0]), wanted[1])
    window = [
        slice((size - part) // 2, (size + part) // 2)
        for size, part in zip((height, width), kept, strict=True)
    ]
    spacing = protocol.spacing if protocol else None
    return replace(
        scan,
        window=(slice(None), *window),
        readout_axis=-2,
        geometry=Geometry((spacing[0], spacing[2], spacing[1])) if spacing else None,
        reference=target if target is not None and target.shape == (len(kspace), *kept) else None,
    )


def save(path: Path, image: np.ndarray) -> None:
    """Writes magnitudes as a submission holds them."""
    hdf5.save(path, {"reconstruction": np.abs(image).astype(np.float32).reshape(-1, *image.shape[-2:])})


def _acquired(width: int, protocol: Protocol | None) -> np.ndarray:
    """Returns false for the columns that are padding."""
    if protocol is None or protocol.last_line is None:
        return np.ones(width, bool)
    line = np.arange(width) - (protocol.encoded[1] // 2 - protocol.centre[1])
    return (line >= 0) & (line <= protocol.last_line)
