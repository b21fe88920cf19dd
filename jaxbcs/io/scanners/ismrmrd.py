"""ISMRMRD raw data (.h5, .mrd), read with h5py alone."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from jaxbcs.io.arrays import hdf5
from jaxbcs.io.scanners.protocol import Protocol, parse_header
from jaxbcs.io.scanners.readouts import Readout, assemble
from jaxbcs.mri.scan import Scan


def _bits(*flags: int) -> int:
    return sum(1 << (flag - 1) for flag in flags)


NOISE, CALIBRATION, CALIBRATION_AND_IMAGING, REVERSED = _bits(19), _bits(20), _bits(21), _bits(22)
AUXILIARY = _bits(23, 24, 26, 27, 28, 29, 30, 31)  # navigators, corrections, feedback and dummy scans
COMPRESSED = _bits(53, 54, 55, 56)


def read(path: Path, group: str | None = None) -> Scan:
    """Returns the scan in the named group, or in the file's last."""
    with h5py.File(path, "r") as file:
        groups = [name for name, item in file.items() if isinstance(item, h5py.Group) and "data" in item]
        group = group or groups[-1]
        if group not in groups:
            raise ValueError(
                f"it has no group {group!r}: set the variable option to one of {', '.join(groups)}"
            )
        xml = hdf5.contents(file[group]["xml"]).item()
        records = hdf5.contents(file[group]["data"]).ravel()
    if not {"head", "traj", "data"} <= set(records.dtype.names or ()):
        raise ValueError(f"{group}/data does not hold ISMRMRD acquisitions")
    if (records["head"]["flags"] & COMPRESSED).any():
        raise ValueError("its readouts are compressed: convert the scan again without compression")
    records = records[records["head"]["flags"] & AUXILIARY == 0]
    is_noise, encodings = records["head"]["flags"] & NOISE > 0, records["head"]["encoding_space_ref"]
    encoding = int(np.bincount(encodings[~is_noise], minlength=1).argmax())
    protocol = parse_header(xml, encoding)
    kept = is_noise | (encodings == encoding)
    scan = assemble([_readout(record, protocol) for record in records[kept]], protocol)
    notes = list(scan.notes)
    if len(groups) > 1:
        notes.append(f"of the groups {', '.join(groups)}, {group} was read: the variable option picks one")
    if not kept.all():
        notes.append(f"encoding {encoding} was read, and {np.sum(~kept)} readouts of others were skipped")
    return replace(scan, notes=tuple(notes))


def _readout(record: np.ndarray, protocol: Protocol) -> Readout:
    head = record["head"]
    index, flags = head["idx"], int(head["flags"])
    coils, length = int(head["active_channels"]), int(head["number_of_samples"])
    if record["data"].size != 2 * coils * length:
        raise ValueError(
            f"a readout declares {coils} coils of {length} samples, but holds {record['data'].size // 2}"
        )
    centre = int(head["center_sample"])
    calibration = bool(flags & (CALIBRATION | CALIBRATION_AND_IMAGING))
    return Readout(
        samples=record["data"].astype(np.float32, copy=False).view(np.complex64).reshape(coils, length),
        centre=length // 2 if centre == 0 and length == protocol.encoded[2] else centre,  # 0 is "not set"
        discard=(int(head["discard_pre"]), int(head["discard_post"])),
        backward=bool(flags & REVERSED),
        partition=int(index["kspace_encode_step_2"]) - protocol.centre[0],
        line=int(index["kspace_encode_step_1"]) - protocol.centre[1],
        counters=tuple(int(index[name]) for name in ("set", "repetition", "contrast", "slice", "phase")),
        imaging=not flags & NOISE and (not calibration or bool(flags & CALIBRATION_AND_IMAGING)),
        calibration=calibration and not flags & NOISE,
        noise=bool(flags & NOISE),
        dwell=float(head["sample_time_us"]),
        position=head["position"],
        directions=np.array([head["slice_dir"], head["phase_dir"], head["read_dir"]]),
        trajectory=record["traj"].reshape(length, -1) if record["traj"].size else None,
    )
