"""Estimated coil maps in a file of their own, for use on another scan."""

from importlib import import_module
from pathlib import Path

import numpy as np

from jaxbcs.io import formats
from jaxbcs.io.arrays import bart, variables
from jaxbcs.io.atomic import replacing
from jaxbcs.io.sources import Source, locate
from jaxbcs.io.suffixes import CONTAINERS
from jaxbcs.mri.intake.axes import SPATIAL, Names
from jaxbcs.mri.intake.coil_data import spelt_out
from jaxbcs.mri.intake.variables import text
from jaxbcs.mri.result import Result
from jaxbcs.mri.scan import Scan

OUTER = ("slice", "map_set", "coil")


def save_maps(path: Path, result: Result, scan: Scan, named: Names = ()) -> None:
    """Writes a result's maps as (slice, map_set, coil, [z,] y, x), or in BART's dimensions.

    Args:
        path: The file.
        result: It must hold maps.
        scan: The scan that it came from.
        named: The user's names for the axes of that scan's array, whose order a BART file has to follow.
    """
    assert result.maps is not None
    space = SPATIAL[scan.grid[0] == 1 :]
    sets = max(fit.settings["map_sets"] or 1 for fit in result.fits)
    maps = result.maps.reshape(-1, sets, scan.kspace.shape[1], *scan.grid[-len(space) :])
    suffix = path.suffix.lower()
    if suffix == ".cfl":
        order = [name for name in named if name in space] if "x" in named else list(space)
        bart.save(path, maps, (*OUTER, *space), scan.source_dimensions or [*map(order.index, space)])
        return
    with replacing(path) as draft:
        held = {"maps": maps, "axes": ",".join((*OUTER, *space))}
        import_module(f"jaxbcs.io.arrays.{CONTAINERS[suffix]}").save(draft, held)


def load_maps(source: Source | None) -> np.ndarray | None:
    """Returns the maps of a file in which `save_maps` named their axes, and None for any other source."""
    if not isinstance(source, str | Path) or not (path := locate(source)[0]).is_file():
        return None
    with formats.blaming(path):
        kind = formats.detect(path)
        held = variables.load(path, kind) if kind in variables.MODULES else {}
        return spelt_out(held["maps"]) if (text(held, "axes") or "").startswith(",".join(OUTER)) else None
