"""A damaged file gives a ValueError that names it, and no large allocation."""

import struct
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from jaxbcs import io
from tests.io.samples import header, random, readouts, write_ismrmrd

HUGE = (40000, 40000)


def refused(path, message=""):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{path.name}: .*{message}"):
            io.read(path)
        return tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.6, 0.95])
@pytest.mark.parametrize(
    "suffix", [".npy", ".npz", ".mat", ".h5", ".cfl", ".nii", ".nii.gz", ".dcm", ".png", ".mrd"]
)
def test_a_truncated_file_is_refused(tmp_path, suffix, share):
    path = tmp_path / f"a{suffix}"
    if suffix == ".mrd":
        write_ismrmrd(path, header((32, 32, 1)), readouts(random(32, 32)))
    else:
        io.write(path, random(32, 32))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert refused(path)


def test_other_kinds_of_file_are_refused(tmp_path):
    (tmp_path / "a.h5").write_text("Dear colleague,\n" * 100)
    assert refused(tmp_path / "a.h5", "content is not ISMRMRD")
    assert refused(tmp_path, "folder")
    np.save(tmp_path / "a.npy", np.array([["some", "text"]] * 4))
    assert refused(tmp_path / "a.npy", "none is an array of numbers")


def test_numpy_headers_are_not_believed(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": HUGE})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "kspace.npy")
    assert refused(tmp_path / "a.npy", "more than the file can hold")
    assert refused(tmp_path / "a.npz", "more than the file can hold")


def test_hdf5_headers_are_not_believed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("kspace", HUGE, np.complex64, chunks=(8, 8))
    assert refused(tmp_path / "a.h5", "more than the file can hold")


def test_hdf5_data_in_other_files_is_not_opened(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("kspace", data=random(8, 8), external=str(tmp_path / "raw"))
    assert refused(tmp_path / "a.h5", "other files")


def test_matlab_and_nifti_headers_are_not_believed(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"kspace": random(13, 17)})
    io.write(tmp_path / "a.nii", random(17, 13))
    for name, layout in (("a.mat", "<2i"), ("a.nii", "<2h")):
        path = tmp_path / name
        path.write_bytes(
            path.read_bytes().replace(struct.pack(layout, 13, 17), struct.pack(layout, 30000, 30000), 1)
        )
        assert refused(path, "more than the file can hold")


def test_a_truncated_twix_file_is_refused(tmp_path, data):
    pytest.importorskip("twixtools")
    content = (data / "twixtools/gre.dat").read_bytes()
    for length in (600, 20000, len(content) - 50000):
        (tmp_path / "a.dat").write_bytes(content[:length])
        assert refused(tmp_path / "a.dat", "truncated")


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("a.mrd", b"\x03\x00\x10\x08\x00\x00<?xml", "MRD stream.*ismrmrd_stream_to_hdf5"),
        ("a.bin", b"\x01\x00default.xml", "MRD stream"),
        ("a.mrd", b"yardl\x01\x00\x00\x00", "version 2.*mrd_to_ismrmrd"),
        ("a.7", struct.pack("<f", 28.002), "P-file.*ge_to_ismrmrd"),
        ("a", bytes(34) + b"GE_MED_NMR", "P-file"),
        ("rawdata.job0", b"\x07", "Bruker.*the folder that holds acqp"),
        ("a.lab", b"\x07", "philips_to_ismrmrd"),
        ("a.PAR", b"# === DATA DESCRIPTION FILE ===", "PAR/REC.*dcm2niix"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_its_converter(tmp_path, name, start, message):
    (tmp_path / name).write_bytes(start + bytes(2000))
    assert refused(tmp_path / name, message)


def test_unread_archives_and_folders_are_named_too(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["Header/DownloadMetaData"], file["Data/Acquisition"] = np.zeros((2, 9), np.uint8)
    assert refused(tmp_path / "a.h5", "ScanArchive.*ge_to_ismrmrd")
    (tmp_path / "acqp").write_text("##TITLE=Parameter List")
    assert refused(tmp_path, "ParaVision scan needs acqp, method")
    assert refused(tmp_path.parent, "ParaVision study")


def test_randomly_damaged_files_are_read_or_refused_within_limits(tmp_path):
    pytest.importorskip("twixtools")
    pytest.importorskip("pypulseq")
    if sys.platform != "linux":
        pytest.skip("needs Linux's limits on a process")
    command = [sys.executable, "-m", "tests.io.fuzzing", str(tmp_path), "60"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
