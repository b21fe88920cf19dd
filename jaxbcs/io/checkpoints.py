"""The finished slices of a long run, kept on disk so that it can resume."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxbcs.io.results import load_result
from jaxbcs.io.writing import write
from jaxbcs.mri.result import Result
from jaxbcs.mri.scan import Scan


class Checkpoints:
    """A folder of results, a file per group of slices, found again only by the same data and options."""

    def __init__(self, output: Path, scan: Scan, options: dict[str, Any]) -> None:
        from importlib.metadata import version

        self.folder = output.with_name(f"{output.name}.partial")
        digest = hashlib.sha256(version("jaxbcs").encode())
        for name, value in sorted((vars(scan) | options).items()):
            if isinstance(value, np.ndarray):
                digest.update(repr((name, value.shape, value.dtype)).encode())
                for part in value:
                    digest.update(part.tobytes())
            elif name not in ("geometry", "notes"):
                digest.update(repr((name, value)).encode())
        self._run = digest.hexdigest()[:16]

    def load(self, slices: range) -> Result | None:
        """Returns the result for these slices, if an earlier run finished them."""
        with suppress(FileNotFoundError, ValueError):
            return load_result(self._path(slices))
        return None

    def save(self, slices: range, result: Result) -> None:
        """Keeps the result for these slices."""
        self.folder.mkdir(exist_ok=True)
        write(self._path(slices), result)

    def clear(self) -> None:
        """Removes this run's files, and the folder unless it holds another run's."""
        for path in self.folder.glob(f"{self._run}-*.npz"):
            path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    def _path(self, slices: range) -> Path:
        return self.folder / f"{self._run}-{slices.start}-{slices.stop}.npz"


def joined(parts: list[Result], scan: Scan) -> Result:
    """Returns the result for a whole scan from those for its groups of slices."""
    return Result(
        image=np.concatenate([part.image for part in parts]).reshape(scan.image_shape),
        zero_filled=np.concatenate([part.zero_filled for part in parts]).reshape(scan.image_shape),
        axes=scan.image_axes,
        fits=[fit for part in parts for fit in part.fits],
    )
