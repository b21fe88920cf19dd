"""Writing DICOM images, through pydicom. No patient identifier is copied or invented."""

import copy
import re
from pathlib import Path

import numpy as np
import pydicom
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from jaxbcs.io.images.dicom_frames import decimals
from jaxbcs.io.images.image import Image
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
    series.RescaleSlope, series.RescaleIntercept = decimals(np.array([slope, limits[0]]))
    series.MRAcquisitionType = "3D" if "z" in image.axes else "2D"
    series.DerivationDescription = image.layout
    geometry = image.geometry
    if geometry is None or geometry.centres is None:
        series.ImageComments = UNPLACED if geometry else UNMEASURED
        geometry = _nominal(geometry.spacing if geometry else (1, 1, 1), values.shape[1], values.shape[3])
    series.SliceThickness, *series.PixelSpacing = decimals(np.array(geometry.spacing))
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
        if echoes and "echo" in image.times:
            (dataset.EchoTime,) = decimals(1000 * np.array(image.times["echo"][other % echoes]))
        if "time" in image.axes:
            dataset.TemporalPositionIdentifier, dataset.NumberOfTemporalPositions = frame + 1, values.shape[2]
        affine = geometry.affine(index, values.shape[-3:])
        assert affine is not None
        dataset.ImageOrientationPatient = decimals(affine[:3, :2].T / np.array(geometry.spacing)[:0:-1, None])
        dataset.ImagePositionPatient = decimals(affine[:3] @ (0, 0, z, 1))
        dataset.save_as(path / f"jaxbcs-{number:05}.dcm" if several else path, enforce_file_format=True)


def _nominal(spacing: tuple[float, ...], slices: int, depth: int) -> Geometry:
    """Returns an axial stack: DICOM demands a place even for an image that has none."""
    centres = np.outer(np.arange(slices) * depth * spacing[0], (0, 0, 1))
    return Geometry(spacing, centres, np.tile(np.eye(3)[::-1], (slices, 1, 1)))
