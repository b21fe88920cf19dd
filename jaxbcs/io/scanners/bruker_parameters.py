"""ParaVision's parameter files, which are JCAMP-DX text."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxbcs.io.limits import check_size

ENTRY = re.compile(r"^##\$(\w+)=(?:\( [\d, ]+ \)\s*$)?(.*?)(?=^##|^\$\$|\Z)", re.MULTILINE | re.DOTALL)
WORD = re.compile(r"@(\d+)\*\(([^)]*)\)|([^\s,()<>]+)")  # a run such as @3*(0), or one value


class Parameters(dict[str, str]):
    """The text of each parameter in some files."""

    def __init__(self, *paths: Path) -> None:
        super().__init__(entry for path in paths for entry in ENTRY.findall(path.read_text("latin-1")))

    def words(self, name: str) -> list[str]:
        """Returns a parameter's values in a flat list, which is empty if it is missing."""
        runs = [(int(count or 1), run or word) for count, run, word in WORD.findall(self.get(name, ""))]
        check_size(name, (sum(count for count, _ in runs),), 256)
        return [word for count, word in runs for _ in range(count)]

    def numbers(self, name: str, default: float | None = None) -> np.ndarray:
        """Returns a parameter's numbers. One that has no default must be there."""
        words = self.words(name) or ([] if default is None else [str(default)])
        with suppress(ValueError):
            if words and np.isfinite(values := np.array(words, float)).all():
                return values
        raise ValueError(f"its acqp and method files do not give {name} as numbers")

    def count(self, name: str) -> int:
        """Returns the length of a loop, which is 1 if it is missing."""
        return max(1, int(self.numbers(name, 1)[0]))
