"""Files of named arrays: NumPy, MATLAB and plain HDF5."""

from importlib import import_module
from pathlib import Path

from jaxbcs.io import formats
from jaxbcs.mri.intake.variables import Variables as Variables

MODULES = {formats.NUMPY: "npy", formats.MATLAB: "matlab", formats.HDF5: "hdf5"}


def load(path: Path, kind: str) -> Variables:
    """Returns the arrays of a NumPy, MATLAB or HDF5 file."""
    return import_module(f"jaxbcs.io.arrays.{MODULES[kind]}").load(path)
