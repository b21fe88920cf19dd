"""Where an experiment keeps its measurements, tables and figures."""

import csv
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from matplotlib.figure import Figure

Value = TypeVar("Value")


@dataclass(frozen=True)
class Notebook:
    """A folder of results.

    Attributes:
        folder: Where everything goes. Measurements found there are not taken again.
        quick: Whether to run on tiny images with few iterations, only to check the code.
        pages: Pages of the docs, whose marked tables are rewritten.
    """

    folder: Path
    quick: bool = False
    pages: tuple[Path, ...] = ()

    def measure(self, name: str, take: Callable[[], dict[str, Any]]) -> dict[str, np.ndarray]:
        """Returns the arrays that `take` returns, from the folder if an earlier run got this far."""
        path = self.folder / "measurements" / f"{re.sub(r'[^A-Za-z0-9.]+', '-', name)}.npz"
        if not path.exists():
            print(f"running {name}", flush=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(unfinished := path.with_suffix(".part.npz"), **take())
            unfinished.replace(path)
        with np.load(path) as arrays:
            return dict(arrays)

    def table(self, name: str, rows: list[dict[str, Any]]) -> None:
        """Writes rows as CSV, prints them, and puts them between the pages' marks for this name."""
        columns = list(dict.fromkeys(column for row in rows for column in row))
        cells = [[_plain(row.get(column, "")) for column in columns] for row in rows]
        self.folder.mkdir(parents=True, exist_ok=True)
        with open(self.folder / f"{name}.csv", "w", newline="") as file:
            csv.writer(file).writerows([columns, *cells])
        text = "".join(f"| {' | '.join(line)} |\n" for line in (columns, ["---"] * len(columns), *cells))
        print(f"\n{name}\n{text}")
        for page in self.pages:
            marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
            page.write_text(marks.sub(lambda old: old[1] + text + old[2], page.read_text()))

    def figure(self, name: str, figure: Figure) -> None:
        """Saves a figure as PNG."""
        self.folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / f"{name}.png", dpi=40 if self.quick else 100)


def timed(function: Callable[[], Value]) -> tuple[Value, float]:
    """Returns the function's result, and the seconds until it was ready."""
    start = time.perf_counter()
    return jax.block_until_ready(function()), time.perf_counter() - start


def _plain(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return ("" if np.isnan(value) else f"{value:.2f}") if isinstance(value, float) else str(value)
