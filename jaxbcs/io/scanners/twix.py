"""Siemens raw data (.dat), read through twixtools."""

import io
import struct
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from jaxbcs.io.limits import check_size
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Readout, assemble
from jaxbcs.mri.scan import Scan

READOUT_OVERSAMPLING = 2
CARTESIAN, THREE_DIMENSIONAL = 1, 4  # values of ucTrajectory and ucDimension
AUXILIARY = {"RTFEEDBACK", "HPFEEDBACK", "PHASCOR", "PHASESTABSCAN", "REFPHASESTABSCAN"}
DIRECTORY_ENTRY = 152  # bytes


def read(path: Path) -> Scan:
    """Returns the file's last measurement. Those before it are adjustments, of which the noise is used."""
    try:
        import twixtools
    except ImportError as error:
        raise ImportError("reading Siemens files needs twixtools: pip install twixtools") from error

    _check_complete(path)
    with redirect_stdout(io.StringIO()) as printed:
        *adjustments, measurement = twixtools.read_twix(
            str(path), parse_pmu=False, parse_geometry=False, keep_syncdata=False, verbose=False
        )
    if "encountered an error" in printed.getvalue():
        raise ValueError("a readout's header is damaged")
    blocks = measurement["mdb"]
    if not any(block.is_flag_set("LASTSCANINMEAS") for block in blocks):
        warnings.warn("no readout is marked as the last: the scan may have been cut short", stacklevel=2)
    if not any(block.is_flag_set("NOISEADJSCAN") for block in blocks):
        blocks += [
            block for other in adjustments for block in other["mdb"] if block.is_flag_set("NOISEADJSCAN")
        ]
    readouts = [_readout(block) for block in blocks if not AUXILIARY & set(block.get_active_flags())]
    return assemble(readouts, _protocol(measurement["hdr"]))


def _check_complete(path: Path) -> None:
    """Compares the lengths in the file's directory with its size."""
    with path.open("rb") as file:
        first, count = struct.unpack("<2I", file.read(8))
        ends = [first]  # before version VD, the length of the one header
        if first < 10000:
            entries = file.read(DIRECTORY_ENTRY * count)
            ends = [sum(struct.unpack_from("<2Q", entries, DIRECTORY_ENTRY * i + 8)) for i in range(count)]
    check_size("the measurement", (max(ends),), 1, path.stat().st_size)


def _protocol(header: dict[str, Any]) -> Protocol:
    config, kspace = header["Config"], header["MeasYaps"]["sKSpace"]
    slab = header["MeasYaps"]["sSliceArray"]["asSlice"][0]
    if kspace.get("ucTrajectory", CARTESIAN) != CARTESIAN:
        raise ValueError("it is not Cartesian, and twix holds no trajectory: export its samples as arrays")
    volume = kspace.get("ucDimension") == THREE_DIMENSIONAL
    columns, lines = (
        int(kspace["lBaseResolution"]),
        int(config.get("NPeFTLen") or kspace["lPhaseEncodingLines"]),
    )
    recon = (
        int(kspace["lImagesPerSlab"]) if volume else 1,
        int(config.get("NImageLins") or lines),
        int(config.get("NImageCols") or columns),
    )
    view = (slab["dThickness"], slab["dPhaseFOV"], slab["dReadoutFOV"])
    oversampling = (1 + kspace.get("dSliceOversamplingForDialog", 0), lines / recon[1], READOUT_OVERSAMPLING)
    return Protocol(
        encoded=(int(kspace["lPartitions"]) if volume else 1, lines, READOUT_OVERSAMPLING * columns),
        encoded_view=tuple(np.multiply(view, oversampling).tolist()),
        recon=recon,
        recon_view=view,
    )


def _readout(block: Any) -> Readout:
    header, counter, place = block.mdh, block.mdh.Counter, block.mdh.SliceData
    noise = block.is_flag_set("NOISEADJSCAN")
    quaternion, axes = np.array(place.Quaternion), np.zeros((3, 3))
    if quaternion.any():
        axes = Rotation.from_quat(np.roll(quaternion, -1)).as_matrix().T  # phase, readout, slice
    return Readout(
        samples=block.data,
        centre=int(header.CenterCol),
        discard=(int(header.CutOff.Pre), int(header.CutOff.Post)),
        backward=block.is_flag_set("REFLECT"),
        partition=int(counter.Par) - int(header.CenterPar),
        line=int(counter.Lin) - int(header.CenterLin),
        counters=(counter.Set, counter.Rep, counter.Eco, counter.Sli, counter.Phs),
        imaging=block.is_image_scan(),
        calibration=not noise and (block.is_flag_set("PATREFSCAN") or block.is_flag_set("PATREFANDIMASCAN")),
        noise=noise,
        dwell=0,
        position=np.array([place.SlicePos.Sag, place.SlicePos.Cor, place.SlicePos.Tra]),
        directions=axes[[2, 0, 1]],
    )
