"""What the commands print: facts on standard output; warnings, errors and progress on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxbcs.mri.scan import Scan

Progress = Callable[[float, str], None]


def fact(topic: str, text: object) -> None:
    """Prints one aligned line."""
    print(f"{topic:<13} {text}", flush=True)


def describe(scan: "Scan") -> None:
    """Prints what a scan holds, and what was assumed in reading it."""
    from jaxbcs.mri.summary import scan_facts

    for topic, text in scan_facts(scan).items():
        fact(topic, text)
    for note in scan.notes:
        fact("note", note)


def warning(message: Warning | str, *_: object, **__: object) -> None:
    """Shows a warning without its source line."""
    print(f"jaxbcs: warning: {message}", file=sys.stderr)


def error(text: str) -> None:
    """Prints an error on one line."""
    print(f"jaxbcs: error: {' '.join(text.split())}", file=sys.stderr)


def cause(failure: Exception) -> str:
    """Returns a failure in plain words."""
    if isinstance(failure, OSError) and failure.filename:
        return f"{failure.filename}: {failure.strerror}"
    return f"out of memory: {failure}" if isinstance(failure, MemoryError) else str(failure)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yields a function of the fraction done and a label. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda fraction, label: None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar:30}| {elapsed}<{remaining} {desc}"
    with tqdm(total=1.0, bar_format=layout, leave=False) as bar:

        def advance(fraction: float, label: str) -> None:
            bar.n = min(fraction, 1.0)
            bar.set_description_str(label)

        yield advance
