"""ISMRMRD raw data (.h5, .mrd), read with h5py alone."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from jaxbcs.io.arrays import hdf5
from jaxbcs.io.formats import companion_file
from jaxbcs.io.scanners import pulseq, siemens, volumes
from jaxbcs.io.scanners.assembly import assemble
from jaxbcs.io.scanners.ismrmrd_header import Header
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Counters, Readout
from jaxbcs.mri.scan import Scan


def _bits(*flags: int) -> int:
    return sum(1 << (flag - 1) for flag in flags)


NOISE, CALIBRATION, CALIBRATION_AND_IMAGING, REVERSED = _bits(19), _bits(20), _bits(21), _bits(22)
PHASE_CORRECTION, COIL_CORRECTION = _bits(24), _bits(29)
AUXILIARY = _bits(23, 26, 27, 28, 30, 31)  # motion navigators, feedback, dummy scans and phase stabilisation
COMPRESSED = _bits(53, 54, 55, 56)
STAMPS = "physiology_time_stamp"
PILOT_TONE = (3, 1)  # the samples that it spoils at the start and at the end of a readout


def read(path: Path, group: str | None = None, sequence: Path | None = None) -> Scan:
    """Returns the scan in the named group, or in the file's last."""
    header, records, notes = _contents(path, group)
    if sequence is None and header.is_siemens and not any(map(len, records["traj"])):
        sequence = companion_file(path, ".seq")
    if sequence:
        readouts = [_readout(record, (0, 0)) for record in records]
        return pulseq.assembled(readouts, sequence, header.protocol(), header.is_siemens, notes)
    flags = records["head"]["flags"]
    records = records[(flags & AUXILIARY == 0) | (flags & PHASE_CORRECTION > 0)]  # navigators may be feedback
    records = records[~_is_coil_correction(records["head"])]
    imaging = _is_imaging(records["head"]["flags"])
    if flagged := np.count_nonzero(records["head"]["flags"][imaging] & COIL_CORRECTION):
        notes.append(f"{flagged} image lines have flag 29 (surface coil correction), and were kept")

    encodings = records["head"]["encoding_space_ref"]
    encoding = int(np.bincount(encodings[imaging], minlength=1).argmax())
    protocol, is_noise = header.protocol(encoding), records["head"]["flags"] & NOISE > 0
    readouts = _readouts(records[is_noise | (encodings == encoding)], header, encoding)
    for other in np.unique(encodings[~is_noise & (encodings != encoding)]).tolist():
        theirs = records[~is_noise & (encodings == other)]
        if reference := _reference(theirs, header, other, protocol):
            readouts, protocol = readouts + reference, replace(protocol, calibration="separate")
        else:
            notes.append(f"encoding {encoding} was read, and {len(theirs)} readouts of {other} were skipped")
    siemens.warn_if_weaker(readouts, "the converter left out their gain, so read the twix file instead")
    if protocol.cartesian and protocol.encoded[0] > 1:
        readouts, protocol = volumes.unpacked(readouts, protocol, header.vendor, notes)
    return assemble(readouts, protocol, notes)


def _contents(path: Path, group: str | None) -> tuple[Header, np.ndarray, list[str]]:
    """Returns a group's header and acquisitions, and a note if the file has other groups."""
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
    choice = f"of the groups {', '.join(groups)}, {group} was read: the variable option picks one"
    return Header(xml), records, [choice] if len(groups) > 1 else []


def _is_imaging(flags: np.ndarray) -> np.ndarray:
    only_calibrates = (flags & CALIBRATION > 0) & (flags & CALIBRATION_AND_IMAGING == 0)
    return (flags & (NOISE | PHASE_CORRECTION) == 0) & ~only_calibrates


def _is_coil_correction(heads: np.ndarray) -> np.ndarray:
    """Tells which readouts with flag 29 are what it says, a scan for surface coil correction.

    Siemens' converter also sets it on image lines that were received at a lower gain. Those are shaped
    as the image's other lines, and fill a gap among them.
    """
    flagged = heads["flags"] & COIL_CORRECTION > 0
    plain = heads[~flagged & _is_imaging(heads["flags"])]
    if not flagged.any() or not len(plain):
        return np.zeros(len(heads), bool)
    shape = ("number_of_samples", "active_channels", "encoding_space_ref")
    candidates = flagged & _is_imaging(heads["flags"])
    alike = candidates & np.all([np.isin(heads[name], plain[name]) for name in shape], axis=0)
    taken = {index.tobytes() for index in plain["idx"]}
    overlaps = any(index.tobytes() in taken for index in heads["idx"][alike])
    return candidates if overlaps else candidates & ~alike


def _reference(records: np.ndarray, header: Header, encoding: int, image: Protocol) -> list[Readout]:
    """Returns the calibration lines of another encoding, if they share the image's steps across lines."""
    records = records[records["head"]["flags"] & (CALIBRATION | CALIBRATION_AND_IMAGING) > 0]
    if not len(records) or not image.cartesian:
        return []
    own = header.protocol(encoding)
    z, y, x = (a / b if a and b else 1 for a, b in zip(image.encoded_view, own.encoded_view, strict=True))
    if not own.cartesian or not np.allclose([y, z if image.encoded[0] > 1 else 1], 1, atol=0.02):
        return []
    lines = [line._replace(imaging=False) for line in _readouts(records, header, encoding)]
    if abs(x - 1) < 0.01:
        return lines
    return [line._replace(kx=x * (line.columns if line.kx is None else line.kx)) for line in lines]


def _readouts(records: np.ndarray, header: Header, encoding: int) -> list[Readout]:
    """Returns the readouts of one encoding, as the image's frame and the gradient's ramps place them."""
    protocol, gradient = header.protocol(encoding), header.trapezoid(encoding)
    echo_times, tick = header.echo_times, siemens.TICK * header.is_siemens  # each vendor has its own clock
    readouts = [_readout(record, protocol.centre, echo_times, tick) for record in records]
    if header.is_siemens:
        volume = protocol.encoded[0] > 1
        readouts = [each._replace(directions=siemens.turned(each.directions, volume)) for each in readouts]
    if header.has_pilot_tone:
        readouts = [each._replace(discard=max(each.discard, PILOT_TONE)) for each in readouts]
    if gradient and protocol.cartesian:
        grid = protocol.encoded[2], protocol.encoded_view[2]
        readouts = [each if each.noise else gradient.applied(each, *grid) for each in readouts]
    return readouts


def _readout(
    record: np.ndarray, centre: tuple[int, ...], echo_times: Sequence[float] = (), tick: float = 0
) -> Readout:
    head = record["head"]
    index, flags = head["idx"], int(head["flags"])
    coils, length = int(head["active_channels"]), int(head["number_of_samples"])
    if record["data"].size != 2 * coils * length:
        raise ValueError(
            f"a readout declares {coils} coils of {length} samples, but holds {record['data'].size // 2}"
        )
    if record["traj"].size % max(length, 1):
        raise ValueError(f"a readout has {length} samples, but {record['traj'].size} trajectory values")
    other, echo = flags & (NOISE | PHASE_CORRECTION), int(index["contrast"])
    return Readout(
        samples=record["data"].astype(np.float32, copy=False).view(np.complex64).reshape(coils, length),
        centre=int(head["center_sample"]),
        backward=bool(flags & REVERSED),
        line=int(index["kspace_encode_step_1"]) - centre[1],
        partition=int(index["kspace_encode_step_2"]) - centre[0],
        counters=Counters(
            *(int(index[name]) for name in ("set", "repetition", "contrast", "slice", "phase"))
        ),
        imaging=bool(_is_imaging(head["flags"])),
        calibration=bool(flags & (CALIBRATION | CALIBRATION_AND_IMAGING)) and not other,
        noise=bool(flags & NOISE),
        navigator=bool(flags & PHASE_CORRECTION),
        low_gain=bool(flags & COIL_CORRECTION),
        discard=(int(head["discard_pre"]), int(head["discard_post"])),
        dwell=float(head["sample_time_us"]),
        echo_time=echo_times[echo] if echo < len(echo_times) else 0,
        trigger_time=tick * int(head[STAMPS][0]) if tick and STAMPS in (head.dtype.names or ()) else 0,
        tags=tuple(index["user"].tolist()) if "user" in (index.dtype.names or ()) else (),
        position=head["position"],
        directions=np.array([head["slice_dir"], head["phase_dir"], head["read_dir"]]),
        trajectory=record["traj"].reshape(length, -1) if record["traj"].size else None,
    )
