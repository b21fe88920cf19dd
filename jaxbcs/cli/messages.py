"""What the commands print: facts on standard output; warnings, errors and progress on standard error."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxbcs.mri.scan import Scan

Progress = Callable[[float, str], None]

EXPECTED = (ValueError, OSError, ImportError, MemoryError, FloatingPointError)  # their text says it all
LAYOUTS = {"PSNR": "{:.2f} dB", "SSIM": "{:.4f}", "HFEN": "{:.4g}", "NMSE": "{:.4g}"}


def printable(text: str, encoding: str | None) -> str:
    """Spells out what an encoding lacks, and the bytes of a file's name that are no characters."""
    text = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) & 0xFF:x}", text)
    return text.encode(encoding or "utf-8", "backslashreplace").decode(encoding or "utf-8")


def fact(topic: str, text: object) -> None:
    """Prints one aligned line."""
    print(printable(f"{topic:<13} {text}", sys.stdout.encoding), flush=True)


def scores(values: dict[str, float]) -> str:
    """Returns scores on one line."""
    return ", ".join(f"{name} {LAYOUTS[name].format(value)}" for name, value in values.items())


def some(names: Sequence[object], most: int = 5) -> str:
    """Lists the first few names."""
    return ", ".join(map(str, names[:most])) + f" and {len(names) - most} more" * (len(names) > most)


def describe(scan: "Scan") -> None:
    """Prints what a scan holds, and what was assumed in reading it."""
    from jaxbcs.mri.summary import scan_facts

    for topic, text in scan_facts(scan).items():
        fact(topic, text)
    for note in scan.notes:
        fact("note", note)


def warning(message: Warning | str, *_: object, **__: object) -> None:
    """Shows a warning without its source line."""
    print(printable(f"jaxbcs: warning: {message}", sys.stderr.encoding), file=sys.stderr)


def warning_about(source: str) -> Callable[..., None]:
    """Returns a `warning` that names one of many inputs."""
    return lambda message, *_, **__: warning(f"{source}: {message}")


def error(text: str) -> None:
    """Prints an error on one line."""
    print(printable(f"jaxbcs: error: {' '.join(text.split())}", sys.stderr.encoding), file=sys.stderr)


def cause(failure: Exception) -> str:
    """Returns a failure in plain words."""
    if isinstance(failure, OSError) and failure.filename:
        return f"{failure.filename}: {failure.strerror}"
    if isinstance(failure, MemoryError):
        return f"out of memory: {failure}"
    return str(failure) if isinstance(failure, EXPECTED) else f"{type(failure).__name__}: {failure}"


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
