import json
import re
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import PIL.Image
import pydicom
import pytest

from jaxbcs import io
from jaxbcs.io.arrays import npy
from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.result import Fit, Result
from tests.io.samples import header, peer, random, readouts, write_ismrmrd

READ, PHASE, NORMAL = np.array([[0.6, 0.8, 0], [0, 0, 1], [0.8, -0.6, 0]])
CENTRE = np.array([10.0, -20, 30])


@pytest.fixture
def oblique(tmp_path):
    """Three oblique slices, 7 mm apart and 5 mm thick, of 8 x 12 voxels of 3 x 2 mm."""
    directions = {"read_dir": READ, "phase_dir": PHASE, "slice_dir": NORMAL}
    records = []
    for index in range(3):
        records += readouts(random(8, 12), slice=index, position=CENTRE + 7 * index * NORMAL, **directions)
    subject = "<subjectInformation><patientName>Doe^Jo</patientName></subjectInformation>"
    xml = header((12, 8, 1), view=(24, 24, 5), recon_view=(24, 24, 5), extra=subject)
    return io.read(write_ismrmrd(tmp_path / "scan.h5", xml, records))


def position(index, y, x):
    return CENTRE + 7 * index * NORMAL + 3 * (y - 4) * PHASE + 2 * (x - 6) * READ


def test_nifti_places_every_voxel(tmp_path, oblique):
    image = random(3, 8, 12)
    io.write(tmp_path / "a.nii.gz", image, oblique)
    nifti = nibabel.load(tmp_path / "a.nii.gz")
    np.testing.assert_allclose(nifti.get_fdata(), abs(image).T)
    np.testing.assert_allclose(nifti.affine[:3] @ (9, 1, 2, 1), position(2, 1, 9) * (-1, -1, 1), atol=1e-4)
    again = io.read(tmp_path / "a.nii.gz")
    io.write(tmp_path / "b.nii", again.reference, again)
    np.testing.assert_allclose(nibabel.load(tmp_path / "b.nii").affine, nifti.affine, atol=1e-4)


def test_nifti_does_not_place_an_uneven_stack(tmp_path, oblique):
    uneven = replace(oblique, geometry=oblique.geometry.take([0, 2, 1]))
    with pytest.warns(UserWarning, match="not one even stack"):
        io.write(tmp_path / "a.nii", random(3, 8, 12), uneven)
    written = nibabel.load(tmp_path / "a.nii").header
    assert (written["sform_code"], written["qform_code"], written.get_zooms()) == (0, 0, (2, 3, 5))


def test_dicom_places_every_slice_and_names_no_patient(tmp_path, oblique):
    image = 1e-7 * random(3, 8, 12)
    for _ in range(2):  # the second replaces the first
        io.write(tmp_path / "a.dcm", image, oblique)
    files = sorted((tmp_path / "a.dcm").iterdir())
    last = pydicom.dcmread(files[2])
    np.testing.assert_allclose(last.ImagePositionPatient, position(2, 0, 0), atol=1e-4)
    np.testing.assert_allclose(last.ImageOrientationPatient, [*READ, *PHASE], atol=1e-6)
    assert (last.PixelSpacing, last.SliceThickness) == ([3, 2], 5)
    assert not (last.PatientName or last.PatientID or last.StudyDate or b"Doe" in files[2].read_bytes())
    np.testing.assert_allclose(io.read_image(tmp_path / "a.dcm"), abs(image), atol=abs(image).max() / 65535)
    np.testing.assert_allclose(
        io.read(tmp_path / "a.dcm").geometry.centres, oblique.geometry.centres, atol=1e-4
    )


def test_a_folder_of_other_files_is_not_replaced(tmp_path):
    (tmp_path / "a.dcm").mkdir()
    (tmp_path / "a.dcm/00001.dcm").write_text("someone's image")
    with pytest.raises(ValueError, match="is a folder"):
        io.write(tmp_path / "a.dcm", random(2, 8, 8))


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".h5", ".cfl", ".nii", ".nii.gz", ".dcm", ".png"])
def test_an_image_reads_back(tmp_path, suffix):
    image = random(8, 12)
    io.write(tmp_path / f"a{suffix}", image)
    again = io.read_image(tmp_path / f"a{suffix}")
    if np.iscomplexobj(again):
        np.testing.assert_array_equal(again, image)
    else:
        np.testing.assert_allclose(again / again.max(), abs(image) / abs(image).max(), atol=0.5 / 255)
    assert not list(tmp_path.glob(".*"))


def test_a_png_tiles_slices(tmp_path):
    io.write(tmp_path / "a.png", np.arange(1, 4)[:, None, None] * np.ones((3, 2, 5)))
    assert np.asarray(PIL.Image.open(tmp_path / "a.png"))[::2, ::5].tolist() == [[85, 170], [255, 0]]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(path, _):
        path.write_bytes(b"half")
        raise OSError("disk full")

    (tmp_path / "a.npy").write_bytes(b"old")
    monkeypatch.setattr(npy, "save_array", fail)
    with pytest.raises(OSError, match="disk full"):
        io.write(tmp_path / "a.npy", random(8, 8))
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("a.npy", b"old")]


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
def test_a_result_reads_back_whole(tmp_path, suffix):
    fits = [
        Fit(
            random(2, 4, 4, seed=n),
            {"objective": np.arange(n + 1.0)},
            {"nu": n, "patch": [2, 2]},
            "ok",
            np.eye(8) > 0,
        )
        for n in range(11)
    ]
    result = Result(random(11, 8, 8), random(11, 8, 8, seed=1), ("slice", "y", "x"), fits)
    io.write(tmp_path / f"a{suffix}", result)
    again = io.load_result(tmp_path / f"a{suffix}")
    np.testing.assert_equal(vars(again) | {"fits": 0}, vars(result) | {"fits": 0})
    np.testing.assert_equal(list(map(vars, again.fits)), list(map(vars, fits)))


VERSION_1 = {
    "jaxbcs_format": 1,
    "image": np.full((4, 6), 2j),
    "zero_filled": np.ones((4, 6), complex),
    "axes": "y,x",
    "fit0_transform": np.eye(4),
    "fit0_settings": json.dumps({"preset": "paper"}),
    "fit0_status": "ok",
    "fit0_history_objective": [3.0, 2.0],
}


def test_a_version_1_file_opens(tmp_path):
    np.savez(tmp_path / "a.npz", **VERSION_1)
    result = io.load_result(tmp_path / "a.npz")
    assert (result.axes, result.settings, result.fits[0].status) == (("y", "x"), {"preset": "paper"}, "ok")
    assert (result.image[0, 0], result.zero_filled[0, 0], result.transform.trace()) == (2j, 1, 4)
    assert result.history["objective"].tolist() == [3, 2]


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "a.npz", **VERSION_1 | {"jaxbcs_format": 4})
    with pytest.raises(ValueError, match=r"format 4.*upgrade"):
        io.load_result(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("unit", "millimetres"), [("meter", 1000), ("mm", 1), ("micron", 1e-3), ("unknown", 1)]
)
def test_niftis_units_are_honoured(tmp_path, unit, millimetres):
    affine = np.array([[2.0, 0, 0, 10], [0, 3, 0, 20], [0, 0, 4, 30], [0, 0, 0, 1]])
    nifti = nibabel.Nifti1Image(abs(random(8, 12, 1)), affine)
    nifti.header.set_xyzt_units(unit, "msec")
    nifti.to_filename(tmp_path / "a.nii")
    scan = io.read(tmp_path / "a.nii")
    io.write(tmp_path / "b.nii", scan.reference, scan)
    np.testing.assert_allclose(
        nibabel.load(tmp_path / "b.nii").affine[:3], millimetres * affine[:3], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "phase_name"),
    [
        ("a.nii.gz", "a_part-phase.nii.gz"),
        ("sub-1_part-mag_T2w.nii", "sub-1_part-phase_T2w.nii"),
        ("a.dcm", "a_part-phase.dcm"),
    ],
)
def test_the_phase_lies_beside_the_magnitude(tmp_path, oblique, name, phase_name):
    image = random(3, 8, 12)
    io.write(tmp_path / name, image, oblique, phase=True)
    magnitude, phase = (io.read_image(tmp_path / each) for each in (name, phase_name))
    np.testing.assert_allclose(magnitude * np.exp(1j * phase), image, atol=3e-4)
    np.testing.assert_array_equal(*(io.read(tmp_path / each).geometry.centres for each in (name, phase_name)))


def test_dicoms_phase_is_a_second_series_of_the_study(tmp_path):
    io.write(tmp_path / "a.dcm", random(8, 12), phase=True)
    magnitude, phase = (pydicom.dcmread(tmp_path / name) for name in ("a.dcm", "a_part-phase.dcm"))
    assert phase.ImageType[2] == "P" and phase.SeriesInstanceUID != magnitude.SeriesInstanceUID
    assert (phase.StudyInstanceUID, phase.FrameOfReferenceUID) == (
        magnitude.StudyInstanceUID,
        magnitude.FrameOfReferenceUID,
    )


def test_a_phase_with_no_place_to_go_is_refused_before_anything_is_written(tmp_path):
    (tmp_path / "a_part-phase.nii").mkdir()
    for name, message in (("a.png", "no room for the phase"), ("a.nii", "is a folder")):
        with pytest.raises(ValueError, match=message):
            io.write(tmp_path / name, random(8, 12), phase=True)
        assert not (tmp_path / name).exists()


@pytest.mark.parametrize("known", ["nothing", "spacing", "place"])
def test_dicom_is_valid_and_claims_only_what_is_known(tmp_path, oblique, known):
    geometry = {"nothing": None, "spacing": Geometry((5, 3, 2)), "place": oblique.geometry}[known]
    image = 1e-9 * random(3, 8, 12)
    io.write(tmp_path / "a.dcm", image, replace(oblique, geometry=geometry), phase=True)
    np.testing.assert_allclose(io.read_image(tmp_path / "a.dcm"), abs(image), atol=1e-13)
    again = io.read(tmp_path / "a.dcm").geometry
    assert (again and (again.spacing, again.centres is None)) == (
        geometry and ((5, 3, 2), known == "spacing")
    )
    for name in ("a.dcm", "a_part-phase.dcm"):
        assert "Error" not in peer("dciodvfy", f"{name}/jaxbcs-00002.dcm", cwd=tmp_path, messages=True)


@pytest.mark.parametrize("suffix", [".nii", ".dcm"])
@pytest.mark.parametrize("volume", [False, True])
def test_the_documented_mend_turns_an_old_siemens_image(tmp_path, monkeypatch, suffix, volume):
    monkeypatch.chdir(tmp_path)
    page, names = (Path(__file__).parents[2] / "docs/upgrading.md").read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    records = []
    for z in range(4):
        place = {"kspace_encode_step_2": z} if volume else {"slice": z, "position": z * NORMAL}
        records += readouts(random(8, 12), read_dir=READ, phase_dir=PHASE, slice_dir=NORMAL, **place)
    vendor = (
        "<acquisitionSystemInformation><systemVendor>Siemens</systemVendor></acquisitionSystemInformation>"
    )
    image = np.zeros((4, 8, 12))
    image[1, 2, 3] = 1
    for name, extra in ((f"old{suffix}", ""), ("right.nii", vendor)):  # the old release ignored the vendor
        xml = header((12, 8, 4 if volume else 1), extra=extra)
        io.write(name, image, io.read(write_ismrmrd(f"{name}.h5", xml, records)))
    old = io.read(f"old{suffix}")
    io.write("old.nii", old.reference, old)
    names["mend"]("old.nii", "mended.nii", volume)
    files = map(nibabel.load, ("mended.nii", "right.nii"))
    places = [each.affine @ (*np.argwhere(each.get_fdata() > 0.5)[0], 1) for each in files]
    np.testing.assert_allclose(*places, atol=1e-3)
