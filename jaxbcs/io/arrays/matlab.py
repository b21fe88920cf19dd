"""MATLAB's .mat: versions 4 to 7 through SciPy, and version 7.3, which is HDF5 with the axes reversed."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabOpaque, matfile_version, varmats_from_mat

from jaxbcs.io.limits import BEST_COMPRESSION, check_size

NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")


def load(path: Path) -> dict[str, np.ndarray]:
    """Returns the arrays and texts, with MATLAB's own shapes. A struct's fields are named "struct.field".

    Objects, such as strings in double quotes, tables and function handles, are left out.
    """
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            return _load_hdf5(path)
        variables: dict[str, Any] = {}
        for part in _readable_parts(file):
            for name, shape, kind in scipy.io.whosmat(part):
                if kind != "sparse":
                    check_size(name, shape, 1, BEST_COMPRESSION * path.stat().st_size)
                check_size(name, shape, 8)
            variables |= scipy.io.loadmat(part)
    return dict(_flattened({name: value for name, value in variables.items() if not name.startswith("__")}))


def save(path: Path, arrays: dict[str, Any]) -> None:
    """Writes version 5."""
    if max(np.asarray(array).nbytes for array in arrays.values()) >= 2**31:
        raise ValueError("a .mat file holds at most 2 GB in an array: write .npz or .h5")
    with path.open("wb") as file:
        scipy.io.savemat(file, arrays)


def _readable_parts(file: IO[bytes]) -> list[IO[bytes]]:
    """Returns the file or, if it has objects whose size SciPy cannot tell, a file for each other variable."""
    try:
        scipy.io.whosmat(file)
    except TypeError:
        if matfile_version(file)[0] == 0:
            raise
        return [part for name, part in varmats_from_mat(file) if name not in ("", "None")]
    return [file]


def _flattened(variables: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if scipy.sparse.issparse(value):
            check_size(name, value.shape, value.dtype.itemsize)
            yield name, value.toarray()
        elif not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction | MatlabOpaque):
            continue
        elif value.dtype.names and value.size == 1:
            yield from _flattened({f"{name}.{field}": value[field].item() for field in value.dtype.names})
        elif value.dtype == object and value.size == 1:  # a cell around one array
            yield from _flattened({name: value.item()})
        else:
            yield name, np.asarray(value)


def _load_hdf5(path: Path) -> dict[str, np.ndarray]:
    import h5py

    with h5py.File(path, "r") as file:
        return dict(_members(file, ""))


def _members(group: Any, prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yields the arrays and texts of a version 7.3 file or struct. Links to elsewhere are not followed."""
    import h5py

    from jaxbcs.io.arrays import hdf5

    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        kind = np.bytes_(
            item.attrs.get("MATLAB_class", "struct" if isinstance(item, h5py.Group) else "double")
        )
        if "MATLAB_sparse" in item.attrs:
            parts = {part: hdf5.contents(dataset) for part, dataset in hdf5.datasets(item).items()}
            yield prefix + name, _dense(name, int(item.attrs["MATLAB_sparse"]), parts)
        elif isinstance(item, h5py.Group):
            yield from _members(item, f"{prefix}{name}.") if kind == b"struct" else ()
        elif item.attrs.get("MATLAB_empty") or item.shape is None:
            continue
        elif kind == b"char":
            yield prefix + name, np.array("".join(map(chr, hdf5.contents(item).T.ravel())))
        elif kind.startswith(NUMERIC_CLASSES):
            yield prefix + name, hdf5.contents(item).T


def _dense(name: str, rows: int, parts: dict[str, np.ndarray]) -> np.ndarray:
    """Returns a matrix that is stored by columns. One of only zeros has neither values nor rows."""
    starts = parts["jc"].astype(int)
    check_size(name, (rows, len(starts) - 1), 8)
    used = (parts.get(part, np.zeros(0, int))[: starts[-1]] for part in ("data", "ir"))
    matrix = scipy.sparse.csc_array((*used, starts), shape=(rows, len(starts) - 1))
    matrix.check_format()
    return matrix.toarray()
