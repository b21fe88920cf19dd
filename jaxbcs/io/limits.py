"""Checks of what a header declares, made before anything is allocated."""

import math
from collections.abc import Iterable

from jaxbcs._memory import memory

BEST_COMPRESSION = 1100  # deflate cannot pass 1032


def check_size(what: str, shape: Iterable[int], itemsize: int, stored: int | None = None) -> None:
    """Refuses an array that needs more than the `stored` bytes in its file, or over half of the memory."""
    shape = tuple(int(length) for length in shape)
    needed = math.prod(shape) * itemsize
    claim = f"{what} is declared as {shape}, which takes {_amount(needed)}"
    if stored is not None and needed > stored:
        raise ValueError(f"{claim}, more than the file can hold: it is truncated, or its header is wrong")
    if needed > (available := memory(host_only=True)) / 2:
        raise ValueError(f"{claim}, over half of this machine's {_amount(available)}: split the file")


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size:,} bytes"
