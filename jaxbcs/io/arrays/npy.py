"""NumPy's .npy and .npz, without pickle."""

import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np

from jaxbcs.io.limits import BEST_COMPRESSION, check_size


def load(path: Path) -> dict[str, np.ndarray]:
    """Returns the file's arrays by name. The one array of a .npy is called "array"."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return {"array": _array(file, "the array", path.stat().st_size)}
        arrays = {}
        with zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                if member.filename.endswith(".npy"):
                    name = member.filename.removesuffix(".npy")
                    stored = min(member.file_size, BEST_COMPRESSION * path.stat().st_size)
                    with archive.open(member) as content:
                        arrays[name] = _array(content, name, stored)
        return arrays


def save(path: Path, arrays: dict[str, Any]) -> None:
    """Writes a .npz."""
    with path.open("wb") as file:
        np.savez(file, **arrays)


def save_array(path: Path, array: np.ndarray) -> None:
    """Writes a .npy."""
    with path.open("wb") as file:  # NumPy writes a real file through C, and misses a failure at its end
        np.save(SimpleNamespace(write=file.write), array, allow_pickle=False)


def _array(file: IO[bytes], name: str, stored: int) -> np.ndarray:
    file.seek(0)
    first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError(f"{name} holds pickled objects, which are never loaded: save it as plain numbers")
    check_size(name, shape, dtype.itemsize, stored - file.tell())
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
