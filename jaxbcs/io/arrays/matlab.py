"""MATLAB's .mat: version 5 through SciPy, and version 7.3, which is HDF5 with the axes reversed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from jaxbcs.io.limits import BEST_COMPRESSION, check_size


def load(path: Path) -> dict[str, np.ndarray]:
    """Returns the variables with MATLAB's own shapes. A struct's fields are named "struct.field"."""
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            return _load_hdf5(path)
        for name, shape, kind in scipy.io.whosmat(file):
            if kind != "sparse":
                check_size(name, shape, 1, BEST_COMPRESSION * path.stat().st_size)
            check_size(name, shape, 8)
        variables = scipy.io.loadmat(file)
    return dict(_flattened({name: value for name, value in variables.items() if not name.startswith("__")}))


def save(path: Path, arrays: dict[str, Any]) -> None:
    """Writes version 5."""
    if max(np.asarray(array).nbytes for array in arrays.values()) >= 2**31:
        raise ValueError("a .mat file holds at most 2 GB in an array: write .npz or .h5")
    with path.open("wb") as file:
        scipy.io.savemat(file, arrays)


def _flattened(variables: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if scipy.sparse.issparse(value):
            yield name, value.toarray()
        elif value.dtype.names and value.size == 1:
            yield from _flattened({f"{name}.{field}": value[field].item() for field in value.dtype.names})
        else:
            yield name, np.asarray(value)


def _load_hdf5(path: Path) -> dict[str, np.ndarray]:
    import h5py

    from jaxbcs.io.arrays import hdf5

    variables = {}
    with h5py.File(path, "r") as file:
        for name, dataset in hdf5.datasets(file).items():
            if name.startswith("#") or dataset.attrs.get("MATLAB_empty"):
                continue
            values = hdf5.contents(dataset).T
            is_text = dataset.attrs.get("MATLAB_class") == b"char"
            variables[name] = np.array("".join(map(chr, values.ravel()))) if is_text else values
    return variables
