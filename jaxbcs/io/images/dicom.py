"""DICOM images, through pydicom. No patient identifier is copied or invented."""

import re
from collections.abc import Sequence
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
UNKNOWN = (  # attributes that the standard wants present, and allows to be empty
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
    *("Manufacturer", "PositionReferenceIndicator", "SliceThickness"),
    *("ScanOptions", "RepetitionTime", "EchoTime", "EchoTrainLength"),
)


def read(path: Path) -> Image:
    """Returns one file's image, or a folder's one series as ([slice,] [time,] y, x)."""
    files = (
        [file for file in sorted(path.iterdir()) if file.is_file() and is_dicom(file)]
        if path.is_dir()
        else [path]
    )
    datasets = [dataset for dataset in map(pydicom.dcmread, files) if "PixelData" in dataset]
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


def save(path: Path, image: Image) -> None:
    """Writes magnitudes: one image as a file, and several as a folder of numbered files."""
    values = np.abs(image.unfolded())
    peak = float(values.max()) or 1.0
    shared = [generate_uid() for _ in range(3)]
    several = np.prod(values.shape[:-2]) > 1
    if several:
        path.mkdir()
    for number, (other, index, frame, z) in enumerate(np.ndindex(values.shape[:-2]), 1):
        dataset = _dataset(values[other, index, frame, z], peak)
        dataset.StudyInstanceUID, dataset.SeriesInstanceUID, dataset.FrameOfReferenceUID = shared
        dataset.InstanceNumber, dataset.AcquisitionNumber = number, other + 1
        dataset.MRAcquisitionType = "3D" if "z" in image.axes else "2D"
        if "time" in image.axes:
            dataset.TemporalPositionIdentifier, dataset.NumberOfTemporalPositions = frame + 1, values.shape[2]
        if image.geometry:
            dataset.SliceThickness, *dataset.PixelSpacing = _decimals(np.array(image.geometry.spacing))
            if (affine := image.geometry.affine(index, values.shape[-3:])) is not None:
                directions = affine[:3, :2].T / np.linalg.norm(affine[:3, :2], axis=0)[:, None]
                dataset.ImageOrientationPatient = _decimals(directions)
                dataset.ImagePositionPatient = _decimals(affine[:3] @ (0, 0, z, 1))
        dataset.save_as(path / f"jaxbcs-{number:05}.dcm" if several else path, enforce_file_format=True)


def is_own_folder(path: Path) -> bool:
    """Tells whether a folder holds nothing but what `save` wrote, and so may be replaced."""
    return all(re.fullmatch(r"jaxbcs-\d+\.dcm", file.name) and file.is_file() for file in path.iterdir())


def _dataset(plane: np.ndarray, peak: float) -> pydicom.Dataset:
    dataset = pydicom.Dataset()
    for keyword in UNKNOWN:
        setattr(dataset, keyword, None)
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.SOPClassUID, dataset.Modality, dataset.SeriesNumber = MRImageStorage, "MR", 1
    dataset.ImageType, dataset.SeriesDescription = ["DERIVED", "SECONDARY", "OTHER"], "jaxbcs (research use)"
    dataset.ScanningSequence, dataset.SequenceVariant = "RM", "NONE"
    dataset.set_pixel_data(np.rint(plane / peak * BRIGHTEST).astype(np.uint16), "MONOCHROME2", 16)
    dataset.RescaleSlope, dataset.RescaleIntercept = _decimals(np.array([peak / BRIGHTEST, 0]))
    return dataset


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
    if not first.get("PixelSpacing"):
        return None
    spacing = (float(first.get("SliceThickness") or 1), *map(float, first.PixelSpacing))
    if not placed:
        return Geometry(spacing)
    directions = np.array([_directions(dataset) for dataset in slices])
    corners = np.array([dataset.ImagePositionPatient for dataset in slices], float)
    return Geometry(
        spacing,
        corners + np.multiply(spacing, (0, first.Rows // 2, first.Columns // 2)) @ directions,
        directions,
    )
