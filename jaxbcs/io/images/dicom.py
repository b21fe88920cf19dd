"""DICOM images, through pydicom. No patient identifier is copied or invented."""

import copy
import re
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import numpy as np
import pydicom
from pydicom.misc import is_dicom
from pydicom.pixels import apply_modality_lut
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from jaxbcs.io.images.image import Image
from jaxbcs.io.limits import check_size
from jaxbcs.mri.geometry import Geometry

BRIGHTEST = 2**16 - 1
UNPLACED = "The position and the orientation are placeholders"
UNMEASURED = "The pixel size, the position and the orientation are placeholders"
UNKNOWN = (  # attributes that the standard wants present, and allows to be empty
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
    *("Manufacturer", "PositionReferenceIndicator", "Laterality"),
    *("ScanOptions", "RepetitionTime", "EchoTime", "EchoTrainLength"),
)


def read(path: Path) -> Image:
    """Returns one file's image, or a folder's one series as ([slice,] [time,] y, x)."""
    files = (
        [file for file in sorted(path.iterdir()) if file.is_file() and is_dicom(file)]
        if path.is_dir()
        else [path]
    )
    # From memory, since a file would allocate whatever length a damaged element declares.
    parsed = (pydicom.dcmread(BytesIO(file.read_bytes())) for file in files)
    datasets = [dataset for dataset in parsed if "PixelData" in dataset]
    if not datasets or any(dataset.get("SamplesPerPixel", 1) != 1 for dataset in datasets):
        raise ValueError("it holds no greyscale DICOM image")
    if len({(dataset.get("SeriesInstanceUID"), dataset.Rows, dataset.Columns) for dataset in datasets}) > 1:
        raise ValueError("it holds several DICOM series: put one in a folder of its own")
    first = datasets[0]
    count = sum(int(dataset.get("NumberOfFrames") or 1) for dataset in datasets)
    check_size("the image", (count, first.Rows, first.Columns), 8)
    datasets.sort(key=lambda dataset: (_height(dataset), int(dataset.get("InstanceNumber") or 0)))
    planes = [apply_modality_lut(dataset.pixel_array, dataset) for dataset in datasets]
    values = np.concatenate([plane.reshape(-1, first.Rows, first.Columns) for plane in planes])
    placed = count == len(datasets) and all(_directions(dataset) is not None for dataset in datasets)
    slices = len({_height(dataset) for dataset in datasets}) if placed else count
    if count % slices:
        raise ValueError(f"its {count} images do not divide among its {slices} slice positions")
    values = values.reshape(slices, -1, first.Rows, first.Columns)
    return Image.of(values, ("slice", "time", "y", "x"), _geometry(datasets[:: count // slices], placed))


def save(path: Path, image: Image, phase_path: Path | None = None) -> None:
    """Writes the magnitude as a series, and perhaps the phase as a second one of the same study.

    A series of one image is a file, and one of several a folder of numbered files.
    """
    values, study = image.unfolded(), pydicom.Dataset()
    study.StudyInstanceUID, study.FrameOfReferenceUID = generate_uid(), generate_uid()
    magnitude = np.abs(values).astype(float)
    _save_series(path, magnitude, (0, magnitude.max() or 1), image, _series(study, 1, "magnitude", ["OTHER"]))
    if phase_path:
        series = _series(study, 2, "phase in radians", ["P", "PHASE"])
        _save_series(phase_path, np.angle(values).astype(float), (-np.pi, np.pi), image, series)


def is_own_folder(path: Path) -> bool:
    """Tells whether a folder holds nothing but what `save` wrote, and so may be replaced."""
    return all(re.fullmatch(r"jaxbcs-\d+\.dcm", file.name) and file.is_file() for file in path.iterdir())


def _series(study: pydicom.Dataset, number: int, part: str, kind: list[str]) -> pydicom.Dataset:
    """Returns the attributes that a series' images share."""
    series = copy.deepcopy(study)
    for keyword in UNKNOWN:
        setattr(series, keyword, None)
    series.SOPClassUID, series.Modality = MRImageStorage, "MR"
    series.SeriesInstanceUID, series.SeriesNumber = generate_uid(), number
    series.ImageType = ["DERIVED", "SECONDARY", *kind]
    series.SeriesDescription = f"jaxbcs {part} (research use)"
    series.ScanningSequence, series.SequenceVariant = "RM", "NONE"
    return series


def _save_series(
    path: Path, values: np.ndarray, limits: tuple[float, float], image: Image, series: pydicom.Dataset
) -> None:
    """Writes (other, slice, time, z, y, x) values, with these limits spanning 16 bits."""
    slope = (limits[1] - limits[0]) / BRIGHTEST
    series.RescaleSlope, series.RescaleIntercept = _decimals(np.array([slope, limits[0]]))
    series.MRAcquisitionType = "3D" if "z" in image.axes else "2D"
    geometry = image.geometry
    if geometry is None or geometry.centres is None:
        series.ImageComments = UNPLACED if geometry else UNMEASURED
        geometry = _nominal(geometry.spacing if geometry else (1, 1, 1), values.shape[1], values.shape[3])
    series.SliceThickness, *series.PixelSpacing = _decimals(np.array(geometry.spacing))
    echoes = image.values.shape[image.axes.index("echo")] if "echo" in image.axes else 0
    several = np.prod(values.shape[:-2]) > 1
    if several:
        path.mkdir()
    for number, (other, index, frame, z) in enumerate(np.ndindex(values.shape[:-2]), 1):
        dataset = copy.deepcopy(series)
        dataset.file_meta = pydicom.dataset.FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        levels = np.rint((values[other, index, frame, z] - limits[0]) / slope)
        dataset.set_pixel_data(levels.astype(np.uint16), "MONOCHROME2", 16)
        dataset.InstanceNumber, dataset.AcquisitionNumber = number, other + 1
        if echoes:
            dataset.EchoNumbers = other % echoes + 1
        if "time" in image.axes:
            dataset.TemporalPositionIdentifier, dataset.NumberOfTemporalPositions = frame + 1, values.shape[2]
        affine = geometry.affine(index, values.shape[-3:])
        assert affine is not None
        dataset.ImageOrientationPatient = _decimals(
            affine[:3, :2].T / np.array(geometry.spacing)[:0:-1, None]
        )
        dataset.ImagePositionPatient = _decimals(affine[:3] @ (0, 0, z, 1))
        dataset.save_as(path / f"jaxbcs-{number:05}.dcm" if several else path, enforce_file_format=True)


def _nominal(spacing: tuple[float, ...], slices: int, depth: int) -> Geometry:
    """Returns an axial stack: DICOM demands a place even for an image that has none."""
    centres = np.outer(np.arange(slices) * depth * spacing[0], (0, 0, 1))
    return Geometry(spacing, centres, np.tile(np.eye(3)[::-1], (slices, 1, 1)))


def _decimals(numbers: np.ndarray) -> list[str]:
    return [f"{number:.8g}" for number in numbers.ravel()]


def _directions(dataset: pydicom.Dataset) -> np.ndarray | None:
    """Returns the unit vectors along z, y and x."""
    if not dataset.get("ImageOrientationPatient") or not dataset.get("ImagePositionPatient"):
        return None
    x, y = np.array(dataset.ImageOrientationPatient, float).reshape(2, 3)
    return np.array([np.cross(x, y), y, x])


def _height(dataset: pydicom.Dataset) -> float:
    directions = _directions(dataset)
    return (
        0 if directions is None else round(directions[0] @ np.array(dataset.ImagePositionPatient, float), 2)
    )


def _geometry(slices: Sequence[pydicom.Dataset], placed: bool) -> Geometry | None:
    first = slices[0]
    if not first.get("PixelSpacing") or first.get("ImageComments") == UNMEASURED:
        return None
    spacing = (float(first.get("SliceThickness") or 1), *map(float, first.PixelSpacing))
    if not placed or first.get("ImageComments") == UNPLACED:
        return Geometry(spacing)
    directions = np.array([_directions(dataset) for dataset in slices])
    corners = np.array([dataset.ImagePositionPatient for dataset in slices], float)
    return Geometry(
        spacing,
        corners + np.multiply(spacing, (0, first.Rows // 2, first.Columns // 2)) @ directions,
        directions,
    )
