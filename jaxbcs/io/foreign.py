"""Scanner formats that are not read: how to tell each, and how to convert it."""

import re
import struct
from collections.abc import Collection
from pathlib import Path

MRD_STREAM = "an MRD stream: convert it with ismrmrd_stream_to_hdf5"
MRD_2 = "MRD version 2: convert it with mrd_to_ismrmrd, and that stream with ismrmrd_stream_to_hdf5"
GE_P_FILE = "a GE P-file: convert it with ge_to_ismrmrd"
GE_ARCHIVE = "a GE ScanArchive: convert it with ge_to_ismrmrd"
BRUKER = "part of a Bruker ParaVision scan: name the folder that holds acqp, method, and fid or rawdata.job0"
BRUKER_STUDY = "a Bruker ParaVision study: name the folder of one of its scans"
PHILIPS_RAW = "Philips .raw, .lab and .sin data: convert it with philips_to_ismrmrd"
PHILIPS_IMAGE = "a Philips PAR/REC image: convert it with dcm2niix"
SEQUENCE = "a Pulseq sequence, which holds no samples: name the scan, and give this as the sequence option"

BRUKER_FILES = r"fid|ser|rawdata\.job\d+|2dseq|acqp|method"


def describe(path: Path, start: bytes) -> str | None:
    """Says what a folder, or a file that starts with these bytes, is and what to do about it, if known."""
    if path.is_dir():
        return BRUKER_STUDY if any(path.glob("*/acqp")) else None
    if start.startswith((b"yardl", b'{"yardl"')):
        return MRD_2
    if _is_mrd_stream(start):
        return MRD_STREAM
    if _is_p_file(start) or re.fullmatch(r"P\d{5}\.7", path.name):
        return GE_P_FILE
    if start.startswith(b"##TITLE=") or re.fullmatch(BRUKER_FILES, path.name):
        return BRUKER
    if b"[VERSION]" in start or start.startswith(b"# Pulseq"):
        return SEQUENCE
    suffix = path.suffix.lower()
    if suffix in (".lab", ".sin") or (suffix == ".raw" and path.with_suffix(".lab").exists()):
        return PHILIPS_RAW
    return PHILIPS_IMAGE if suffix in (".par", ".rec") else None


def describe_hdf5(path: Path, groups: Collection[str]) -> str | None:
    """Says the same of an HDF5 file with these groups at its top."""
    if "Mrd" in groups:
        return MRD_2
    return GE_ARCHIVE if {"Header", "Data"} <= set(groups) or path.name.startswith("ScanArchive") else None


def _is_mrd_stream(start: bytes) -> bool:
    """A stream opens with a message: a configuration's name or its text, or the XML header."""
    named = re.match(rb"\x01\x00[ -~]+\x00{64}", start)
    return bool(named or re.match(rb"[\x02\x03\x05]\x00...\x00\s*[<{]", start, re.DOTALL))


def _is_p_file(start: bytes) -> bool:
    """A P-file opens with its revision, such as 20.007 or 28.002, and most soon have a logo."""
    (revision,) = struct.unpack("<f", start[:4].ljust(4))
    numbered = 7 <= revision < 40 and revision % 1 < 0.35 and abs(revision - round(revision, 3)) < 2e-6
    return numbered or b"GE_MED_NMR" in start or b"INVALIDNMR" in start
