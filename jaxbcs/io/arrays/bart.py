"""BART's .cfl and .hdr pairs.

Arrays keep BART's order of indices: the spatial dimensions in use are ([z,] y, x), in that order.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxbcs.io.atomic import replacing
from jaxbcs.io.limits import check_size
from jaxbcs.mri.intake.axes import SPATIAL, STACKED, Names, arrange

RANK = 16
MAP_SET = 4
DIMENSIONS = {"coil": 3, "echo": 5, "time": 10, "repetition": 11, "slice": 13, "set": 15}
OUTER = (*STACKED, "coil", "time")
_OUTER_DIMENSIONS = [DIMENSIONS[name] for name in OUTER]


def pair(path: Path) -> tuple[Path, Path]:
    """Returns the data file and the header, given either of them or the name that they share."""
    base = path.with_suffix("") if path.suffix in (".cfl", ".hdr") else path
    return Path(f"{base}.cfl"), Path(f"{base}.hdr")


def is_pair(path: Path) -> bool:
    """Tells whether a path means a pair. Raw samples have no signature, so the name decides."""
    return path.suffix in (".cfl", ".hdr") or (not path.exists() and pair(path)[1].exists())


def load(path: Path) -> np.ndarray:
    """Returns the array with all of BART's 16 dimensions."""
    data, header = pair(path)
    shape = _dimensions(header)
    stored = data.stat().st_size
    check_size("the array", shape, 8, stored)
    if stored != 8 * math.prod(shape):
        raise ValueError(
            f"{data.name} has {stored} bytes, more than the {shape} in its header: do they match?"
        )
    return np.fromfile(data, "<c8").reshape(shape + (1,) * (RANK - len(shape)), order="F")


def save(path: Path, array: np.ndarray, axes: Names, space: Sequence[int] = ()) -> None:
    """Writes an array with named axes. `space` has the dimensions for ([z,] y, x); by default 0, 1, ..."""
    spatial = [name for name in axes if name in SPATIAL]
    places = DIMENSIONS | {"map_set": MAP_SET} | dict(zip(spatial, space or range(len(spatial)), strict=True))
    array = arrange(array, tuple(str(places[name]) for name in axes), tuple(map(str, range(RANK))))
    data, header = pair(path)
    with replacing(header) as header_draft, replacing(data) as data_draft:
        data_draft.write_bytes(np.ascontiguousarray(array.T, "<c8").data)
        header_draft.write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")


def space_dimensions(array: np.ndarray) -> tuple[int, ...]:
    """Returns the two or three of the first three dimensions that the image spans."""
    used = tuple(dimension for dimension in range(3) if array.shape[dimension] > 1)
    return used if len(used) > 1 else (1, 2) if used == (2,) else (0, 1)


def on_grid(array: np.ndarray, space: Sequence[int]) -> tuple[np.ndarray, Names]:
    """Returns k-space, a mask or an image as (*OUTER, [z,] y, x), and those names."""
    return _gathered(array, [*_OUTER_DIMENSIONS, *space]), (*OUTER, *SPATIAL[-len(space) :])


def on_trajectory(array: np.ndarray) -> tuple[np.ndarray, Names]:
    """Returns non-Cartesian k-space, its mask or its weights as (*OUTER, [z,] spoke, sample), and the names.

    The readout is dimension 1, as BART's NUFFT wants it, or dimension 0, as BART's converters leave it.
    """
    inner = [dimension for dimension in (2, 1, 0) if array.shape[dimension] > 1]
    values = _gathered(array, [*_OUTER_DIMENSIONS, *inner])
    values = np.expand_dims(values, list(range(len(OUTER), len(OUTER) + 2 - len(inner))))
    return values, (*OUTER, *("z", "sample", "sample")[len(OUTER) - values.ndim :])


def maps(array: np.ndarray) -> np.ndarray:
    """Returns coil maps as (slice, set, coil, [z,] y, x)."""
    values = _gathered(
        array, [*_OUTER_DIMENSIONS[:-2], MAP_SET, DIMENSIONS["coil"], *space_dimensions(array)]
    )
    return values.reshape(-1, *values.shape[len(STACKED) :])


def trajectory(array: np.ndarray) -> np.ndarray:
    """Returns positions as (*OUTER, spoke, sample, 2 or 3)."""
    if array.shape[0] != 3:
        raise ValueError(f"a BART trajectory has 3 coordinates in dimension 0, but this has {array.shape[0]}")
    positions = _gathered(array.real, [*_OUTER_DIMENSIONS, 2, 1, 0])
    return positions if positions[..., 2].any() else positions[..., :2]


def _gathered(array: np.ndarray, dimensions: Sequence[int]) -> np.ndarray:
    """Returns a view with only these dimensions, in this order."""
    unused = [dimension for dimension in range(RANK) if dimension not in dimensions]
    for dimension in unused:
        if array.shape[dimension] > 1:
            raise ValueError(
                f"BART dimension {dimension} has length {array.shape[dimension]}, and no meaning here: "
                "move it to 13 (slices) or 10 (time) with bart transpose, or remove it with bart avg"
            )
    return array.transpose([*dimensions, *unused]).reshape([array.shape[kept] for kept in dimensions])


def _dimensions(header: Path) -> tuple[int, ...]:
    with header.open("rb") as file:
        content = file.read(1 << 16)
    # All that matters is ASCII, so dropping other bytes reads UTF-16 and byte-order marks too.
    text = content.replace(b"\0", b"").decode("ascii", "ignore")
    parts = re.split(r"^[ \t]*#[ \t]*(\S*).*$", "\n".join(text.splitlines()), flags=re.MULTILINE)
    sections = {keyword.lower(): body for keyword, body in zip(parts[1::2], parts[2::2], strict=True)}
    if "data" in sections:
        raise ValueError(
            f"{header.name} points to another data file (# Data): make a plain pair with bart copy"
        )
    words = sections.get("dimensions", "").split()
    if not words or not all(word.isdigit() and int(word) > 0 for word in words):
        raise ValueError(f'{header.name} needs a line "# Dimensions", then a line of positive whole numbers')
    shape = [int(word) for word in words]
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    if len(shape) > RANK:
        raise ValueError(f"{header.name} has {len(shape)} dimensions, but BART has {RANK}")
    return tuple(shape)
