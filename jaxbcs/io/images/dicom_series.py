"""Reading a DICOM series: sorting its planes into echoes, slices and time, and joining their parts."""

import itertools
from collections.abc import Callable, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.misc import is_dicom

from jaxbcs.io.images.dicom import UNMEASURED, UNPLACED
from jaxbcs.io.images.dicom_frames import Frame, frames_of
from jaxbcs.io.images.image import Image, Layout, parse_layout
from jaxbcs.io.limits import check_size
from jaxbcs.mri.geometry import Geometry

JOINED: dict[tuple[str, ...], Callable[..., np.ndarray]] = {  # the parts that make an image, the best first
    ("magnitude", "phase"): lambda magnitude, phase: magnitude * np.exp(1j * phase),
    ("real", "imaginary"): lambda real, imaginary: real + 1j * imaginary,
    **{(part,): np.asarray for part in ("magnitude", "real", "imaginary", "phase")},
}
IN_TIME = (
    *("AcquisitionNumber", "TemporalPositionIndex", "TemporalPositionIdentifier"),
    *("InstanceNumber", "NominalCardiacTriggerDelayTime"),
)


def read(path: Path) -> Image:
    """Returns the image in a file, or in a folder of one series."""
    frames = [frame for dataset in _datasets(path) for frame in frames_of(dataset)]
    parts = {group[0].part: group for group in _grouped(frames, lambda frame: frame.part)}
    used = next(names for names in JOINED if {*names} <= parts.keys())
    orders, (layout, *others) = zip(*(_sorted(parts[name]) for name in used), strict=True)
    if others and others[0] != layout:
        raise ValueError(f"its {used[0]} and {used[1]} images do not pair up: some are missing")
    values = JOINED[used](*(np.array([frame.values for frame in order]) for order in orders))
    notes = [f"its {name} images were left out" for name in parts if name not in used]
    if used != ("magnitude",):
        notes.append(
            f"it holds the {' and '.join(used)} images of a scan" + ", in radians" * (used == ("phase",))
        )

    def along(axis: str) -> list[Frame]:
        table = np.array(orders[0]).reshape(*layout.values())
        return list(np.ravel(table[*(slice(None) if name == axis else 0 for name in layout)]))

    echo_times = [frame.get("EffectiveEchoTime", "EchoTime", default=0) / 1000 for frame in along("echo")]
    times = {"echo": tuple(echo_times)} if len(echo_times) > 1 and all(echo_times) else {}
    return Image.of(values, layout, _geometry(along("slice"), along("z")), times=times, notes=tuple(notes))


def is_many(folder: Path) -> bool:
    """Tells whether a folder has several DICOM files, each of which is a series of its own."""
    seen = set()
    for file in _files(folder):
        if (series := pydicom.dcmread(BytesIO(file.read_bytes())).get("SeriesInstanceUID")) in seen:
            return False
        seen.add(series)
    return len(seen) > 1


def _files(path: Path) -> list[Path]:
    return (
        [file for file in sorted(path.iterdir()) if file.is_file() and is_dicom(file)]
        if path.is_dir()
        else [path]
    )


def _datasets(path: Path) -> Sequence[pydicom.Dataset]:
    # From memory, since a file would allocate whatever length a damaged element declares.
    parsed = (pydicom.dcmread(BytesIO(file.read_bytes())) for file in _files(path))
    datasets = [dataset for dataset in parsed if "PixelData" in dataset]
    if not datasets or any(dataset.get("SamplesPerPixel", 1) != 1 for dataset in datasets):
        raise ValueError("it holds no greyscale DICOM image")
    if len({(dataset.get("SeriesInstanceUID"), dataset.Rows, dataset.Columns) for dataset in datasets}) > 1:
        raise ValueError("it holds several DICOM series: put one in a folder of its own")
    count = sum(int(dataset.get("NumberOfFrames") or 1) for dataset in datasets)
    check_size("the image", (count, datasets[0].Rows, datasets[0].Columns), 8)
    return datasets


def _sorted(frames: list[Frame]) -> tuple[list[Frame], Layout]:
    """Returns the planes in the order of an image's axes, and those axes."""
    frames = sorted(frames, key=lambda frame: [frame.get(keyword, default=0) for keyword in IN_TIME])
    if stated := parse_layout(frames[0].get("DerivationDescription", default=""), len(frames)):
        return sorted(frames, key=lambda frame: frame.get("InstanceNumber", default=0)), stated
    placed = all(frame.directions is not None for frame in frames)
    slices = [_grouped(place, _echo) for place in (_grouped(frames, _place) if placed else [frames])]
    if len({tuple(map(len, echoes)) for echoes in slices}) > 1 or len({*map(len, slices[0])}) > 1:
        raise ValueError(
            f"its {len(frames)} images do not divide among its {len(slices)} slice positions and their echoes"
        )
    table = np.array(slices).swapaxes(0, 1)
    axes = ("echo", "slice", "time") if placed else ("echo", "time", "slice")
    return list(table.flat), dict(zip(axes, table.shape, strict=True))


def _grouped(frames: list[Frame], key: Callable[[Frame], Any]) -> list[list[Frame]]:
    return [list(group) for _, group in itertools.groupby(sorted(frames, key=key), key)]


def _place(frame: Frame) -> tuple[float, ...]:
    """Orders a stack along its normal, and tells apart planes that merely lie at the same height."""
    directions = frame.directions
    assert directions is not None
    return round(directions[0] @ frame.corner, 2), *directions[0].round(2), *frame.corner.round()


def _echo(frame: Frame) -> tuple[float, str]:
    return round(frame.get("EffectiveEchoTime", "EchoTime", default=0), 2), f"{frame.get('EchoNumbers')!s:>4}"


def _geometry(slices: Sequence[Frame], slab: Sequence[Frame]) -> Geometry | None:
    """Returns the geometry from the first plane of each slice or slab, and all planes of the first."""
    first = slices[0]
    if not first.get("PixelSpacing") or first.get("ImageComments") == UNMEASURED:
        return None
    spacing = (float(first.get("SliceThickness") or 1), *map(float, first.get("PixelSpacing")))
    if any(frame.directions is None for frame in slices) or first.get("ImageComments") == UNPLACED:
        return Geometry(spacing)
    directions = np.array([frame.directions for frame in slices])
    if (slab[-1].corner - first.corner) @ directions[0, 0] < 0:  # z runs against the planes' normal
        directions[:, 0] *= -1
    middle = np.array([len(slab), *first.stored.shape]) // 2 * spacing
    return Geometry(spacing, np.array([frame.corner for frame in slices]) + middle @ directions, directions)
