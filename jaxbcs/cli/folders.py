"""Many inputs: which files a folder holds, what each output is called, and which arrays go with each."""

import os
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from jaxbcs.io import formats
from jaxbcs.io.suffixes import SUFFIXES

# A file with such an extension is an input even if it is damaged, so that it is reported.
DATA = (*SUFFIXES, ".hdf5", ".mrd", ".dat", ".list", ".seq", ".7")
SECOND_HALVES = {".hdr": ".cfl", ".data": ".list", ".DATA": ".LIST"}


def is_collection(path: Path) -> bool:
    """Tells a folder of inputs from a folder that is one input, as a DICOM series is."""
    if not path.is_dir():
        return False
    if (kind := _kind(path)) == formats.DICOM:
        from jaxbcs.io.images.dicom_series import is_many

        kinds = {_kind(entry) for entry in path.iterdir()}
        with formats.blaming(path):
            return bool(kinds - {None, formats.DICOM, formats.PNG}) or is_many(path)
    return kind is None


def contents(folder: Path, taken: Collection[Path]) -> tuple[list[Path], list[Path]]:
    """Returns a folder's inputs and its other entries, leaving out those that are hidden or `taken`."""
    used = {whole(path).resolve() for path in taken}
    entries = sorted({whole(entry) for entry in folder.iterdir() if not entry.name.startswith(".")})
    entries = [entry for entry in entries if entry.resolve() not in used and entry.suffix != ".seq"]
    found = [entry for entry in entries if _suffix(entry) or _kind(entry)]
    return found, sorted({*entries} - {*found})


def whole(path: Path) -> Path:
    """Returns the one name that stands for a pair of files."""
    first = path.with_suffix(SECOND_HALVES[path.suffix]) if path.suffix in SECOND_HALVES else path
    return first if first.exists() else path


def names(paths: Sequence[Path]) -> list[Path]:
    """Returns a distinct name for each input: its own, with its folders and its extension only if needed."""
    paths = [Path(os.path.abspath(path)) for path in paths]
    root = os.path.commonpath([path.parent for path in paths])
    apart = len({_stem(path) for path in paths}) < len(paths)
    stems = [(path.parent.relative_to(root) if apart else Path()) / _stem(path) for path in paths]
    counts = Counter(stems)
    return [
        stem if counts[stem] == 1 else stem.with_name(path.name)
        for stem, path in zip(stems, paths, strict=True)
    ]


def namesake(folder: Path, name: Path, role: str) -> Path:
    """Returns the file of a folder that goes with the input of this name."""
    home = folder / name.parent
    found = {whole(entry) for entry in home.glob("*") if name.name in (entry.name, _stem(entry))}
    found = {entry for entry in found if (entry.suffix == ".seq") == (role == "sequence")}
    if len(found) != 1:
        raise ValueError(f"--{role}: {home} needs one file named {name.name}.*, but it has {len(found)}")
    return found.pop()


def _suffix(path: Path) -> str:
    return next((suffix for suffix in DATA if path.name.lower().endswith(suffix)), "")


def _stem(path: Path) -> str:
    return path.name[: -len(_suffix(path)) or None]


def _kind(path: Path) -> str | None:
    try:
        with formats.blaming(path):
            return formats.detect(path) if path.is_file() or path.is_dir() else None
    except (ValueError, OSError):
        return None
