"""The solved problems of a long run, kept on disk so that it can resume."""

import hashlib
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxbcs.io.results import load_result
from jaxbcs.io.writing import write
from jaxbcs.mri.result import Result
from jaxbcs.mri.scan import Scan
from jaxbcs.tuning.descent import Choice

IRRELEVANT = ("geometry", "notes")  # to a problem's solution


class Checkpoints:
    """A `Store` in a folder beside the output. Only a run with the same scan and settings finds its files."""

    def __init__(self, output: Path, scan: Scan, settings: dict[str, Any]) -> None:
        self.folder = output.with_name(f"{output.name}.partial")
        installed = Path(__file__).stat().st_mtime_ns  # stands for the version, which is slow to look up
        facts = {
            name: _brief(fact) for name, fact in (vars(scan) | settings).items() if name not in IRRELEVANT
        }
        self._run = hashlib.sha256(repr((installed, facts)).encode()).hexdigest()[:16]

    def files(self) -> list[Path]:
        """Returns this run's files, one for each problem that is solved."""
        return list(self.folder.glob(f"{self._run}-*.npz"))

    def load(self, number: int) -> Result | None:
        """Returns a problem's solution, if an earlier run left it whole."""
        with suppress(FileNotFoundError, ValueError):
            return load_result(self._path(number))
        return None

    def save(self, number: int, piece: Result) -> None:
        """Keeps a problem's solution."""
        self.folder.mkdir(exist_ok=True)
        write(self._path(number), piece)

    def clear(self) -> None:
        """Removes this run's files, and the folder unless it holds another run's."""
        for path in self.files():
            path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    def _path(self, number: int) -> Path:
        return self.folder / f"{self._run}-{number}.npz"


def _brief(fact: Any) -> Any:
    """Stands in for an array with a checksum of each slice, which runs at the speed of memory."""
    if isinstance(fact, Choice):
        return [np.asarray(each).tolist() for each in fact]
    if not isinstance(fact, np.ndarray):
        return fact
    distinct = fact[tuple(slice(None if stride else 1) for stride in fact.strides)]  # of a broadcast view
    return fact.shape, fact.dtype, [zlib.crc32(np.ascontiguousarray(part).data) for part in distinct]
