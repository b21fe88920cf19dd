"""The planes in a DICOM file: its one image, the frames of enhanced MR, or the tiles of a Siemens mosaic."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydicom import Dataset
from pydicom.pixels import apply_modality_lut

PARTS = ("magnitude", "phase", "real", "imaginary")  # in the order of GE's codes
GE_PART = (0x0043, 0x102F)


@dataclass(frozen=True, eq=False)
class Frame:
    """A plane's stored values, and the datasets that describe it, the most particular first."""

    stored: np.ndarray
    sources: tuple[Dataset, ...]

    def get(self, *keywords: str, default: Any = None) -> Any:
        """Returns the first of these attributes that has a value."""
        values = (source.get(keyword) for keyword in keywords for source in self.sources)
        return next((value for value in values if value not in (None, "")), default)

    @property
    def part(self) -> str:
        """Which of `PARTS` the plane shows."""
        words = {self.get("ComplexImageComponent"), *self.get("FrameType", "ImageType", default=())[2:]}
        for code, part in enumerate(PARTS[1:], 1):
            if words & {part.upper(), part[0].upper()} or self._ge_part == code:
                return part
        return PARTS[0]

    @property
    def values(self) -> np.ndarray:
        """The rescaled values. A phase is in radians."""
        scale = next((source for source in self.sources if "RescaleSlope" in source), self.sources[-1])
        values = apply_modality_lut(self.stored, scale)
        if self.part != "phase":
            return values
        if (lowest := float(self.get("RescaleIntercept", default=0))) < 0:  # -4096, -3142, -180 or -pi
            return values * (np.pi / -lowest)
        if self._ge_part:
            return values / 1000
        if np.abs(values).max() < 2.01 * np.pi:
            return values
        raise ValueError(
            "it holds a phase image whose unit is not stated: convert it to radians, or leave it out"
        )

    @property
    def corner(self) -> np.ndarray:
        """The position of the first pixel."""
        return np.array(self.get("ImagePositionPatient"), float)

    @property
    def directions(self) -> np.ndarray | None:
        """The unit vectors along z, y and x, if the plane is placed."""
        if not self.get("ImageOrientationPatient") or not self.get("ImagePositionPatient"):
            return None
        x, y = np.array(self.get("ImageOrientationPatient"), float).reshape(2, 3)
        return np.array([np.cross(x, y), y, x])

    @property
    def _ge_part(self) -> Any:
        file = self.sources[-1]
        return (
            file[GE_PART].value
            if GE_PART in file and str(file.get("Manufacturer")).startswith("GE")
            else None
        )


def frames_of(file: Dataset) -> list[Frame]:
    """Returns a file's planes."""
    try:
        planes = file.pixel_array.reshape(-1, file.Rows, file.Columns)
    except RuntimeError as error:  # pydicom has no decoder for it
        syntax = file.file_meta.TransferSyntaxUID.name
        raise ValueError(f"its pixels are compressed ({syntax}): unpack them with gdcmconv --raw") from error
    if "MOSAIC" in (file.get("ImageType") or ()):
        return _tiles(Frame(planes[0], (file,)))
    shared = _groups((file.get("SharedFunctionalGroupsSequence") or [Dataset()])[0])
    each = file.get("PerFrameFunctionalGroupsSequence") or [Dataset()] * len(planes)
    return [Frame(plane, (*_groups(own), *shared, file)) for plane, own in zip(planes, each, strict=True)]


def _groups(item: Dataset) -> list[Dataset]:
    """Returns the standard functional groups, in which enhanced MR keeps its attributes (PS3.3 C.7.6.16)."""
    return [group.value[0] for group in item if group.VR == "SQ" and group.value and not group.is_private]


def _tiles(mosaic: Frame) -> list[Frame]:
    """Cuts a mosaic into its slices. Its position is that of one large image, centred on the first."""
    with warnings.catch_warnings(action="ignore"):  # nibabel calls its DICOM readers experimental
        from nibabel.nicom import csareader

    header = csareader.get_csa_header(mosaic.sources[0])
    count, normal = (
        (csareader.get_n_mosaic(header), csareader.get_slice_normal(header)) if header else (0, None)
    )
    step, directions = mosaic.get("SpacingBetweenSlices", "SliceThickness"), mosaic.directions
    if not count or not step or normal is None or directions is None:
        raise ValueError(
            "it is a Siemens mosaic whose header does not place its slices: convert it with dcm2niix"
        )
    side = math.ceil(math.sqrt(count))
    height, width = np.array(mosaic.stored.shape) // side
    tiles = mosaic.stored.reshape(side, height, side, width).swapaxes(1, 2).reshape(-1, height, width)
    margin = (side - 1) / 2 * np.array([height, width]) * np.array(mosaic.get("PixelSpacing"), float)
    frames = []
    for index, tile in enumerate(tiles[:count]):
        own = Dataset()
        own.ImagePositionPatient = decimals(
            mosaic.corner + margin @ directions[1:] + index * float(step) * normal
        )
        frames.append(Frame(tile, (own, *mosaic.sources)))
    return frames


def decimals(numbers: np.ndarray) -> list[str]:
    """Returns numbers as DICOM's decimal strings, which hold 16 characters."""
    return [f"{number:.8g}" for number in numbers.ravel()]
