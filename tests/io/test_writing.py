import json
from dataclasses import replace

import nibabel
import numpy as np
import PIL.Image
import pydicom
import pytest

from jaxbcs import io
from jaxbcs.io.arrays import npy
from jaxbcs.mri.result import Fit, Result
from tests.io.samples import header, random, readouts, write_ismrmrd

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
    np.savez(tmp_path / "a.npz", **VERSION_1 | {"jaxbcs_format": 2})
    with pytest.raises(ValueError, match=r"format 2.*upgrade"):
        io.load_result(tmp_path / "a.npz")
