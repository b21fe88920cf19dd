"""BART, as the experiments call it."""

import subprocess
from pathlib import Path

import numpy as np


def write_cfl(folder: Path, name: str, array: np.ndarray) -> None:
    """Writes an array whose axes are BART's dimensions."""
    (folder / f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    (folder / f"{name}.cfl").write_bytes(array.astype(np.complex64).tobytes(order="F"))


def read_cfl(folder: Path, name: str) -> np.ndarray:
    """Reads an array, without its dimensions of length 1."""
    shape = [int(size) for size in (folder / f"{name}.hdr").read_text().splitlines()[1].split()]
    return np.fromfile(folder / f"{name}.cfl", np.complex64).reshape(shape, order="F").squeeze()


def bart(folder: Path, command: str) -> None:
    """Runs one of its tools."""
    subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
