"""Reading DICOM as scanners write it, and reading back the images that jaxbcs writes."""

import gzip
import warnings
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io

from jaxbcs import io
from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.simulation import scan_of
from tests.io.samples import fft, peer, phantom, random

with warnings.catch_warnings(action="ignore"):
    from nibabel.nicom.dicomwrappers import wrapper_from_data

pytestmark = pytest.mark.filterwarnings("error")


def levels(*shape, seed=0):
    return np.random.default_rng(seed).integers(1, 4096, shape).astype("<u2")


def real_header(name):
    with gzip.open(Path(nibabel.__file__).parent / f"nicom/tests/data/{name}.dcm.gz") as file:
        return pydicom.dcmread(file)


def corners(scan):
    """The position of the first and the last pixel of each plane."""
    depth, height, width = scan.grid
    ends = [(x, y, z, 1) for z in range(depth) for y, x in ((0, 0), (height - 1, width - 1))]
    return np.concatenate([ends @ scan.geometry.affine(n, scan.grid)[:3].T for n in range(len(scan.kspace))])


def test_enhanced_mr_has_its_rescale_its_places_and_its_echoes(tmp_path):
    file, stored = real_header("philips_mprage"), levels(2, 3, 8, 10)
    frames = file.PerFrameFunctionalGroupsSequence[:6]
    places = [frame.PlanePositionSequence[0].ImagePositionPatient for frame in frames[:3]]
    for frame, place in zip(frames[3:], places, strict=True):
        frame.PlanePositionSequence[0].ImagePositionPatient = place
        frame.MREchoSequence[0].EffectiveEchoTime = 20.0
    order = [4, 0, 5, 2, 1, 3]
    file.PerFrameFunctionalGroupsSequence = [frames[index] for index in order]
    file.NumberOfFrames, file.Rows, file.Columns = 6, 8, 10
    file.PixelData = stored.reshape(6, 8, 10)[order].tobytes()
    file.save_as(tmp_path / "a.dcm")
    scan = io.read(tmp_path / "a.dcm")
    assert (scan.image_axes, scan.geometry.spacing) == (("echo", "slice", "y", "x"), (1, 1, 1))
    assert scan.times["echo"] == pytest.approx([frames[0].MREchoSequence[0].EffectiveEchoTime / 1000, 0.02])
    np.testing.assert_allclose(
        scan.reference, stored * frames[0].PixelValueTransformationSequence[0].RescaleSlope
    )
    np.testing.assert_allclose(corners(scan)[::2], np.array(places * 2, float), atol=1e-4)


def test_a_mosaic_is_cut_and_placed_as_nibabel_does_it(tmp_path):
    file = real_header("siemens_dwi_0")
    file.Rows = file.Columns = 56
    file.PixelData = levels(56, 56).tobytes()
    file.save_as(tmp_path / "a.dcm")
    scan, theirs = io.read(tmp_path / "a.dcm"), wrapper_from_data(file)
    np.testing.assert_array_equal(scan.reference, np.moveaxis(theirs.get_data(), -1, 0))
    ends = [(end, end, z, 1) for z in range(48) for end in (0, 7)]
    np.testing.assert_allclose(corners(scan), ends @ theirs.affine[:3].T, atol=1e-3)
    file.remove_private_tags()
    file.save_as(tmp_path / "a.dcm")
    with pytest.raises(ValueError, match="Siemens mosaic"):
        io.read(tmp_path / "a.dcm")


def write_planes(folder, planes, ge_part=None, **attributes):
    """Adds a file for each slice to a folder's series. Their numbers tell nothing."""
    for height, plane in enumerate(planes):
        file = pydicom.Dataset()
        file.SOPClassUID, file.SeriesInstanceUID = pydicom.uid.MRImageStorage, "1.2.3"
        file.set_pixel_data(plane, "MONOCHROME2", 16)
        file.ImageOrientationPatient, file.ImagePositionPatient = [1, 0, 0, 0, 1, 0], [0, 0, 5 * height]
        file.PixelSpacing, file.SliceThickness = [2, 3], 4
        file.update(attributes)
        if ge_part is not None:
            file.Manufacturer = "GE MEDICAL SYSTEMS"
            file.private_block(0x43, "GEMS_PARM_01", create=True).add_new(0x2F, "SS", ge_part)
        file.save_as(folder / f"{99 - len(list(folder.iterdir()))}.ima", enforce_file_format=True)


def kind(*words, slope=1, intercept=0):
    return {
        "ImageType": ["ORIGINAL", "PRIMARY", *words],
        "RescaleSlope": slope,
        "RescaleIntercept": intercept,
    }


@pytest.mark.parametrize("vendor", ["Siemens", "Philips", "GE"])
def test_magnitude_and_phase_make_a_complex_image(tmp_path, vendor):
    magnitude, stored = levels(2, 4, 6), levels(2, 4, 6, seed=1)
    phase = (stored / 2048 - 1) * np.pi
    stored, attributes = {
        "Siemens": (stored, kind("P", "ND", slope=2, intercept=-4096)),
        "Philips": (stored, kind("PHASE MAP", "P", "FFE", slope=1.534, intercept=-3142)),
        "GE": (np.rint(1000 * phase).astype("<i2"), kind("OTHER") | {"ge_part": 1}),
    }[vendor]
    write_planes(tmp_path, stored, **attributes)
    np.testing.assert_allclose(io.read_image(tmp_path), phase, atol=2e-3)
    assert "phase images" in io.read(tmp_path).notes[0]
    write_planes(tmp_path, magnitude, **kind("M"))
    np.testing.assert_allclose(io.read_image(tmp_path), magnitude * np.exp(1j * phase), rtol=2e-3)


def test_real_and_imaginary_parts_make_one_too(tmp_path):
    parts = levels(2, 3, 4, 6)
    for part, word in zip(parts, "RI", strict=True):
        write_planes(tmp_path, part, **kind(f"{word}_FFE", word, "FFE", intercept=-2048))
    np.testing.assert_array_equal(io.read_image(tmp_path), parts[0] + 1j * parts[1] - 2048 * (1 + 1j))


@pytest.mark.parametrize("told", ["EchoTime", "EchoNumbers"])
def test_echoes_are_not_taken_for_time(tmp_path, told):
    stored = levels(2, 3, 2, 4, 6)
    for echo, frame in np.ndindex(2, 2):
        write_planes(tmp_path, stored[echo, :, frame], TemporalPositionIdentifier=frame, **{told: 9 + echo})
    scan = io.read(tmp_path)
    assert scan.image_axes == ("echo", "slice", "time", "y", "x")
    assert scan.times == ({"echo": (0.009, 0.01)} if told == "EchoTime" else {})
    np.testing.assert_array_equal(scan.reference, stored)


@pytest.mark.parametrize(
    ("slices", "attributes", "message"),
    [
        (2, {"EchoTime": 20}, "do not divide among its 3 slice positions and their echoes"),
        (2, kind("P", intercept=-4096), "magnitude and phase images do not pair up"),
        (3, kind("P"), "phase image whose unit is not stated"),
        (3, {"SeriesInstanceUID": "1.2.4"}, "several DICOM series"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused_by_name(tmp_path, slices, attributes, message):
    write_planes(tmp_path, levels(3, 4, 6), EchoTime=10)
    write_planes(tmp_path, levels(slices, 4, 6), **attributes)
    with pytest.raises(ValueError, match=message):
        io.read(tmp_path)


def test_a_stack_keeps_its_place_as_a_volume_and_back(tmp_path):
    write_planes(tmp_path, levels(4, 4, 6))
    stack, volume = io.read(tmp_path), io.read(tmp_path, axes="z,y,x")
    io.write(tmp_path / "a.nii", volume.reference, volume)
    for scan in (volume, io.read(tmp_path / "a.nii", axes="slice,y,x")):
        np.testing.assert_allclose(corners(scan), corners(stack), atol=1e-4)


@pytest.mark.parametrize("suffix", [".dcm", ".nii"])
@pytest.mark.parametrize(
    "names", ["echo", "z", "slice time", "time z", "slice z", "repetition echo slice time"]
)
def test_what_is_written_reads_back_with_its_axes_and_its_place(tmp_path, suffix, names):
    axes = (*names.split(), "y", "x")
    image = abs(random(*[2] * (len(axes) - 2), 4, 6))
    scan = scan_of(image, axes)
    directions = np.array([[-0.8, 0.6, 0], [0, 0, 1], [0.6, 0.8, 0]])  # z runs against the planes' normal
    heights = np.arange(len(scan.kspace)) % scan.stack.get("slice", 1) * 5 * scan.grid[0]
    geometry = Geometry(
        (5, 3, 2), np.outer(heights, directions[0]) + 7, np.array([directions] * len(heights))
    )
    scan = replace(scan, geometry=geometry, times={"echo": (0.005, 0.0125)} if "echo" in axes else {})
    io.write(tmp_path / f"a{suffix}", image, scan)
    again = io.read(tmp_path / f"a{suffix}")
    assert again.image_axes == axes
    np.testing.assert_allclose(again.reference, image, atol=1e-4)
    np.testing.assert_allclose(corners(again), corners(scan), atol=1e-4)
    if suffix == ".dcm":
        assert again.times == scan.times
        assert "Error" not in peer("dciodvfy", "a.dcm/jaxbcs-00002.dcm", cwd=tmp_path, messages=True)


def test_a_nifti_file_that_another_program_cut_is_read_as_any_other(tmp_path):
    image = abs(random(2, 3, 4, 6))
    io.write(tmp_path / "a.nii", image)
    nibabel.load(tmp_path / "a.nii").slicer[..., :2].to_filename(tmp_path / "b.nii")
    np.testing.assert_allclose(io.read_image(tmp_path / "b.nii"), image[:, :2].swapaxes(0, 1))


@pytest.mark.parametrize("given", ["twin.mat", "image.npy", "ordered.npz", "array"])
def test_a_reference_follows_the_inputs_axes(tmp_path, given):
    image = np.arange(1, 7).reshape(2, 3, 1, 1) * abs(phantom())  # square, so its shape tells nothing
    full = fft(image[:, :, None] * np.array([0.6, 0.8j])[:, None, None]).transpose(4, 3, 2, 0, 1)
    scipy.io.savemat(tmp_path / "twin.mat", {"kspace_full": full})
    scipy.io.savemat(
        tmp_path / "a.mat", {"kspace": full * (abs(np.arange(32) - 16) < 9)[:, None, None, None]}
    )
    np.save(tmp_path / "image.npy", image.transpose(3, 2, 0, 1))
    io.write(tmp_path / "ordered.npz", image)
    reference = np.load(tmp_path / "image.npy") if given == "array" else tmp_path / given
    scan = io.read(tmp_path / "a.mat", axes="x,y,coil,slice,time", reference=reference)
    np.testing.assert_allclose(abs(scan.reference), image, atol=1e-4)
