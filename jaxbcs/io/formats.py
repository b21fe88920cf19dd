"""Telling formats apart by their content."""

import gzip
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxbcs.io import foreign
from jaxbcs.io.arrays import bart

NUMPY, MATLAB, HDF5, BART = "NumPy", "MATLAB", "HDF5", "BART"
ISMRMRD, FASTMRI, TWIX, PHILIPS = "ISMRMRD", "fastMRI", "Siemens twix", "Philips list/data"
BRUKER, NIFTI, DICOM, PNG = "Bruker ParaVision", "NIfTI", "DICOM", "PNG"
BRUKER_FILES = ("fid", "ser", "rawdata.job0", "acqp", "method")

SIGNATURES = (
    (0, b"\x93NUMPY", NUMPY),
    (0, b"PK\x03\x04", NUMPY),
    (0, b"MATLAB", MATLAB),
    (0, b"\x89HDF", HDF5),
    (0, b"\x89PNG", PNG),
    (128, b"DICM", DICOM),
    (344, b"n+1\0", NIFTI),
    (4, b"n+2\0", NIFTI),
    (8, b"Config\0", TWIX),  # software version VB
    (0, b"# === DATA DESCRIPTION FILE", PHILIPS),
)


def detect(path: Path) -> str:
    """Returns the name of the file's format."""
    if bart.is_pair(path):
        return BART
    if (path / "acqp").is_file() or (path.name in BRUKER_FILES and path.with_name("acqp").is_file()):
        return BRUKER
    if path.is_dir():
        if any(file.is_file() and _signature(file) == DICOM for file in path.iterdir()):
            return DICOM
        raise ValueError(
            f"it is {foreign.describe(path, b'') or 'a folder with no DICOM files: name a file'}"
        )
    name = _signature(path)
    if name == PHILIPS and path.suffix.lower() == ".par":  # the two open with the same line
        name = None
    if name:
        return _hdf5_kind(path) if name == HDF5 else name
    if path.stat().st_size == 0:
        raise ValueError("it is empty")
    if path.suffix.lower() == ".data":
        if companion_file(path, ".list"):
            return PHILIPS
        raise ValueError("if it is Philips data, put its .list file beside it: that says what it holds")
    if description := foreign.describe(path, _start(path)):
        raise ValueError(f"it is {description}")
    raise ValueError(
        "its content is not ISMRMRD, fastMRI, BART, MATLAB, NumPy, twix, Philips, Bruker, NIfTI, DICOM or PNG"
    )


def companion_file(path: Path, suffix: str) -> Path | None:
    """Returns the file of the same name with this suffix, in small letters or capitals, if there is one."""
    return next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), None)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Names the file in any failure to read it. Libraries meet a damaged file with all kinds of errors."""
    try:
        yield
    except (FileNotFoundError, PermissionError, ImportError, Warning):
        raise
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:
        raise ValueError(f"{path}: it is damaged or truncated ({type(error).__name__}: {error})") from error


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _signature(path: Path) -> str | None:
    start = _start(path)
    if start.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unzipped:
            start = unzipped.read(512)
        return NIFTI if b"n+1\0" in start or b"n+2\0" in start else None
    for offset, signature, name in SIGNATURES:
        if start.startswith(signature, offset):
            return name
    if len(start) == 512:
        marker, measurements, _, _, first_offset = struct.unpack_from("<4IQ", start)
        if marker < 10000 and 1 <= measurements <= 64 and first_offset == 10240:  # VD and later
            return TWIX
    return MATLAB if _is_matlab_4(start) else None


def _is_matlab_4(start: bytes) -> bool:
    """Version 4 has no signature, but a telling start: a matrix's type, shape and name."""
    for order in "<>":
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", start.ljust(20, b"\xff"))
        if kind % 1000 <= 52 and imaginary <= 1 and re.fullmatch(rb"[A-Za-z]\w*\0", start[20:84][:length]):
            return True
    return False


def _hdf5_kind(path: Path) -> str:
    import h5py

    with h5py.File(path, "r") as file:
        groups = [name for name, item in file.items() if isinstance(item, h5py.Group)]
        if any({"xml", "data"} <= set(file[name]) for name in groups):
            return ISMRMRD
        if description := foreign.describe_hdf5(path, groups):
            raise ValueError(f"it is {description}")
        return HDF5
