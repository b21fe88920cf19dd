"""Plain HDF5: a dataset per array."""

from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from jaxbcs.io.limits import BEST_COMPRESSION, check_size
from jaxbcs.mri.intake.values import plain


def load(path: Path) -> dict[str, np.ndarray]:
    """Returns the file's arrays and strings by name, and fastMRI's attribute as "@acquisition"."""
    with h5py.File(path, "r") as file:
        marks = (
            {"@acquisition": np.array(str(file.attrs["acquisition"]))} if "acquisition" in file.attrs else {}
        )
        return {name: contents(dataset) for name, dataset in datasets(file).items()} | marks


def save(path: Path, arrays: dict[str, Any]) -> None:
    """Writes a dataset for each array or string."""
    content = BytesIO()  # HDF5 crashes the process when a disk fills up under it
    with h5py.File(content, "w") as file:
        file.update(arrays)
    path.write_bytes(content.getbuffer())


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Returns every dataset, under a name such as "group.name". Links to other files are not followed."""
    found: dict[str, h5py.Dataset] = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            found[name.replace("/", ".")] = item

    file.visititems(note)
    return found


def contents(dataset: h5py.Dataset) -> np.ndarray:
    """Reads a dataset whole, once its size is known to be sane. Pairs of real and imag become complex."""
    name = dataset.name.lstrip("/")
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{name} keeps its data in other files, which are not opened: repack it")
    stored = Path(dataset.file.filename).stat().st_size * BEST_COMPRESSION
    check_size(name, dataset.shape, dataset.dtype.itemsize, stored)
    if h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset.asstr("utf-8", "replace")[()], str)
    return plain(dataset[()])
