"""NumPy, MATLAB and plain HDF5 files, which say little about themselves."""

import h5py
import numpy as np
import pytest
import scipy.io

from jaxbcs import io
from jaxbcs.io.arrays import matlab
from tests.io.samples import fft, header, phantom, random, readouts, write_ismrmrd

pytestmark = pytest.mark.filterwarnings("error")

KSPACE = fft(phantom(24, 32))
MASK = random(24, 32).real > -0.5


def write_matlab_73(path, name, array):
    stored = np.empty(array.T.shape, [("real", "f8"), ("imag", "f8")])
    stored["real"], stored["imag"] = array.T.real, array.T.imag
    with h5py.File(path, "w", userblock_size=512) as file:
        file[name] = stored
        file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def test_matlab_5_and_73_give_the_same_array(tmp_path):
    array = random(3, 4, 5).astype(complex)
    scipy.io.savemat(tmp_path / "old.mat", {"s": {"a": array}})
    write_matlab_73(tmp_path / "new.mat", "s/a", array)
    for name in ("old.mat", "new.mat"):
        np.testing.assert_array_equal(matlab.load(tmp_path / name)["s.a"], array)


@pytest.mark.parametrize(
    "arrange", [lambda k: k, lambda k: k.transpose(1, 2, 0), lambda k: k.transpose(1, 2, 0)[None]]
)
def test_a_short_axis_is_taken_for_coils_and_said(tmp_path, arrange):
    kspace = KSPACE * random(3, 1, 1)
    np.save(tmp_path / "k.npy", arrange(kspace))
    scan = io.read(tmp_path / "k.npy", MASK)
    np.testing.assert_array_equal(scan.kspace.squeeze(), kspace * MASK)
    assert "set the axes option" in scan.notes[0]


def test_ambiguous_axes_ask_for_the_option(tmp_path):
    np.save(tmp_path / "k.npy", random(8, 8, 8))
    with pytest.raises(ValueError, match="axes option"):
        io.read(tmp_path / "k.npy")
    assert io.read(tmp_path / "k.npy", axes="z,y,x").grid == (8, 8, 8)


def test_the_content_decides_and_not_the_name(tmp_path):
    scipy.io.savemat(tmp_path / "scan.npy", {"anything": KSPACE, "comment": "text"}, appendmat=False)
    assert io.read(tmp_path / "scan.npy").source == "MATLAB"


def test_variables_are_found_by_their_usual_names_or_as_told(tmp_path):
    path = tmp_path / "k.npz"
    np.savez(path, kspace=KSPACE, mask=MASK, reference=phantom(24, 32), other=2 * KSPACE, rows=MASK[:, :1])
    scan = io.read(path)
    np.testing.assert_array_equal(scan.kspace.squeeze(), KSPACE * MASK)
    np.testing.assert_array_equal(scan.reference, phantom(24, 32))
    for told in (io.read(path, "rows", variable="other"), io.read(f"{path}:other", f"{path}:rows")):
        np.testing.assert_array_equal(told.kspace.squeeze(), 2 * KSPACE * MASK * MASK[:, :1])
    with pytest.raises(ValueError, match=r"no numeric variable 'nope'; it holds kspace \(24, 32\)"):
        io.read(path, variable="nope")


def test_a_mask_cannot_claim_samples_that_the_file_lacks(tmp_path):
    np.save(tmp_path / "k.npy", KSPACE * MASK)
    with pytest.warns(UserWarning, match="taken as not measured"):
        scan = io.read(tmp_path / "k.npy", np.ones((24, 32)))
    np.testing.assert_array_equal(scan.mask.squeeze(), MASK)


@pytest.mark.parametrize("image", [phantom(64, 64), abs(phantom(64, 64))])
def test_an_image_is_told_from_kspace_and_simulated(tmp_path, image):
    np.save(tmp_path / "a.npy", image)
    scan = io.read(tmp_path / "a.npy")
    assert scan.simulated
    np.testing.assert_allclose(scan.kspace.squeeze(), fft(image), atol=1e-5)
    np.testing.assert_array_equal(scan.reference, image)
    assert not io.read(tmp_path / "a.npy", domain="kspace", centre="middle").simulated


def test_a_series_takes_masks_and_a_reference_in_its_own_layout(tmp_path):
    series, masks = abs(random(8, 10, 3)), random(8, 10, 3, seed=1).real > 0
    np.save(tmp_path / "a.npy", series)
    scan = io.read(tmp_path / "a.npy", masks, axes="y,x,time", reference=2 * series)
    np.testing.assert_array_equal(scan.mask.squeeze(), masks.transpose(2, 0, 1))
    np.testing.assert_array_equal(scan.reference, 2 * series.transpose(2, 0, 1))


def test_samples_beside_doubtful_positions_are_not_taken_as_cartesian(tmp_path):
    positions = np.random.default_rng(0).uniform(-8, 8, (12, 33, 2))
    scipy.io.savemat(tmp_path / "a.mat", {"data": random(12, 33, 2), "k": positions})
    with pytest.raises(ValueError, match="set the trajectory option to k"):
        io.read(tmp_path / "a.mat")
    assert io.read(tmp_path / "a.mat", trajectory="k").kspace.shape == (1, 2, 1, 12 * 33)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"kspace": 1}]), allow_pickle=True)
    with pytest.raises(ValueError, match="pickled"):
        io.read(tmp_path / "a.npy")


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
def test_a_written_scan_reads_back_the_same(tmp_path, suffix):
    directions = {"read_dir": (0, 1, 0), "phase_dir": (0, 0, 1), "slice_dir": (1, 0, 0)}
    records = [
        record
        for index in range(4)
        for record in readouts(random(3, 8, 12, seed=index), slice=index % 2, phase=index // 2, **directions)[
            1:
        ]
    ]
    source = write_ismrmrd(
        tmp_path / "a.mrd", header((12, 8, 1), (12, 12, 1), recon_view=(12, 6, 1)), records
    )
    scan = io.read(source, maps=random(2, 2, 3, 8, 12), noise=random(3, 20), reference=random(2, 2, 12, 12))
    io.write(tmp_path / f"b{suffix}", scan)
    again = io.read(tmp_path / f"b{suffix}")
    for name in ("kspace", "mask", "maps", "noise", "reference", "image_axes"):
        np.testing.assert_array_equal(getattr(again, name), getattr(scan, name))
    np.testing.assert_array_equal(again.finish(again.kspace[:, 0]), scan.finish(scan.kspace[:, 0]))
    np.testing.assert_array_equal(again.geometry.affine(1, (1, 12, 12)), scan.geometry.affine(1, (1, 12, 12)))


def test_a_written_non_cartesian_scan_reads_back_the_same(tmp_path):
    np.savez(tmp_path / "a.npz", kspace=random(2, 5, 30), traj=random(5, 30), dcf=abs(random(5, 30)))
    scan = io.read(tmp_path / "a.npz", image_shape=(12, 16))
    io.write(tmp_path / "b.mat", scan)
    again = io.read(tmp_path / "b.mat")
    for name in ("kspace", "mask", "trajectory", "density", "grid"):
        np.testing.assert_array_equal(getattr(again, name), getattr(scan, name))
