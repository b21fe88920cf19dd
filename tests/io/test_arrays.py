"""NumPy, MATLAB and plain HDF5 files, which say little about themselves."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from jaxbcs import io
from jaxbcs.io.arrays import matlab
from tests.io.samples import fft, header, ifft, phantom, random, readouts, write_ismrmrd
from tests.mri import coil_phantom
from tests.tensors import Tensor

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


@pytest.mark.parametrize("shape", [(32, 1), (1, 32, 1), (1, 32), (1, 1, 32)])
@pytest.mark.parametrize("axes", [None, "y,x"])
@pytest.mark.parametrize("array", [fft(phantom()), phantom()], ids=["kspace", "image"])
def test_a_row_or_a_column_of_a_mask_keeps_its_direction(tmp_path, shape, axes, array):
    mask = (np.arange(32) % 3 != 0).reshape(shape)
    np.save(tmp_path / "a.npy", array[None])
    scan = io.read(tmp_path / "a.npy", mask, axes=axes)
    np.testing.assert_array_equal(scan.mask[0, 0], np.broadcast_to(mask, (1, 32, 32)))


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


def test_samples_beside_doubtful_positions_are_said(tmp_path):
    positions = np.random.default_rng(0).uniform(-8, 8, (12, 33, 2))
    scipy.io.savemat(tmp_path / "a.mat", {"data": random(12, 33, 2), "k": positions})
    with pytest.warns(UserWarning, match="set the trajectory option to k"):
        io.read(tmp_path / "a.mat")
    assert io.read(tmp_path / "a.mat", trajectory="k").kspace.shape == (1, 2, 1, 12 * 33)


def test_an_array_within_a_trajectorys_range_does_not_get_kspace_refused(tmp_path):
    np.savez(tmp_path / "a.npz", kspace=KSPACE, truth=0.6 * phantom(24, 32))
    np.testing.assert_array_equal(io.read(tmp_path / "a.npz").kspace.squeeze(), KSPACE)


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


def test_echoes_stay_echoes_in_a_written_scan(tmp_path):
    np.save(tmp_path / "a.npy", random(2, 3, 8, 10))
    scan = io.read(tmp_path / "a.npy", axes="slice,echo,y,x")
    for name in ("b.npz", "b.cfl"):
        io.write(tmp_path / name, scan)
        again = io.read(tmp_path / name)
        assert again.image_axes == ("echo", "slice", "y", "x")
        np.testing.assert_array_equal(again.kspace, scan.kspace)


@pytest.mark.parametrize("name", ["kspace", "anything"])
@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("axes", [None, "y,x"])
def test_real_and_imaginary_parts_on_an_axis_are_joined(tmp_path, name, axis, axes):
    parts, mask = np.stack([KSPACE.real, KSPACE.imag], axis), np.stack([MASK, MASK], axis)
    np.savez(tmp_path / "a.npz", **{name: parts}, mask=mask)
    np.testing.assert_array_equal(io.read(tmp_path / "a.npz", axes=axes).kspace.squeeze(), KSPACE * MASK)


@pytest.mark.parametrize("names", [("real", "imag"), ("kspace_re", "kspace_im"), ("rawReal", "rawImag")])
def test_real_and_imaginary_parts_in_two_variables_are_joined(tmp_path, names):
    np.savez(tmp_path / "a.npz", **dict(zip(names, (KSPACE.real, KSPACE.imag), strict=True)))
    np.testing.assert_array_equal(io.read(tmp_path / "a.npz").kspace.squeeze(), KSPACE)


def test_two_slices_of_magnitudes_are_not_parts(tmp_path):
    np.save(tmp_path / "a.npy", abs(random(2, 24, 32)))
    assert io.read(tmp_path / "a.npy").image_shape == (2, 24, 32)


@pytest.mark.parametrize("axes", [None, "y,x,coil"])
def test_coil_images_are_a_scan(tmp_path, axes):
    _, _, kspace = coil_phantom.phantom((48, 48), noise=0.003)
    np.save(tmp_path / "a.npy", ifft(kspace).transpose(1, 2, 0))
    scan = io.read(tmp_path / "a.npy", axes=axes, reference=tmp_path / "a.npy")
    assert not scan.simulated
    np.testing.assert_allclose(scan.kspace.squeeze(), kspace, atol=1e-5)
    np.testing.assert_allclose(abs(scan.reference), np.linalg.norm(ifft(kspace), axis=0), atol=1e-5)


def test_complex_echoes_are_not_taken_for_coils(tmp_path):
    np.save(tmp_path / "a.npy", phantom(48, 48) * np.exp((1j - 0.3) * np.arange(4))[:, None, None])
    assert io.read(tmp_path / "a.npy").image_shape == (4, 48, 48)


@pytest.mark.parametrize("stray", [{"noise": 1e-3}, {"mask": 1}, {"noise": random(24, 32)}, {"dcf": 0.0}])
def test_a_stray_variable_with_a_usual_name_is_left_out(tmp_path, stray):
    scipy.io.savemat(tmp_path / "a.mat", {"data": KSPACE, **stray})
    scan = io.read(tmp_path / "a.mat")
    assert scan.noise is None
    np.testing.assert_array_equal(scan.kspace.squeeze(), KSPACE)


@pytest.mark.parametrize("form", ["complex", "last", "first", "apart"])
@pytest.mark.parametrize("coils", [1, 4])
def test_a_trajectory_and_weights_beside_their_data_are_found(tmp_path, form, coils):
    k, data = np.exp(1j * np.arange(12)) * np.arange(-16.0, 16)[:, None], random(32, 12, coils).squeeze()
    positions = {
        "complex": {"k": k / 32},
        "last": {"coord": np.stack([k.imag, k.real], -1)},
        "first": {"om": np.stack([k.imag, k.real]) * np.pi / 16},
        "apart": {"kx": k.real, "ky": k.imag},
    }
    scipy.io.savemat(tmp_path / "a.mat", {"raw": data, "w": abs(k), **positions[form]})
    scan = io.read(tmp_path / "a.mat")
    np.testing.assert_allclose(scan.trajectory[0] @ [1j, 1], k.T.ravel(), atol=1e-4)
    np.testing.assert_allclose(scan.density[0], abs(k).T.ravel(), atol=1e-4)
    np.testing.assert_array_equal(scan.kspace[0, :, 0], data.T.reshape(coils, -1))


def test_smooth_maps_beside_their_data_are_no_trajectory(tmp_path):
    image, maps, kspace = coil_phantom.phantom((32, 32), noise=0.003, size=1.1)
    np.savez(tmp_path / "a.npz", kspace=kspace, b1=maps * (image > 0), truth=image + 0.1j * image)
    assert io.read(tmp_path / "a.npz").trajectory is None


def test_matlab_objects_are_passed_over(tmp_path):
    def element(kind, body):
        return struct.pack("<2I", kind, len(body)) + body + bytes(-len(body) % 8)

    def flags(kind):
        return element(6, struct.pack("<2I", kind, 0))

    handle = element(
        14, flags(13) + element(5, struct.pack("<2i", 1, 1)) + element(1, b"") + element(6, bytes(4))
    )
    names = b"".join(element(1, name) for name in (b"when", b"MCOS", b"datetime"))
    scipy.io.savemat(tmp_path / "a.mat", {"kspace": KSPACE, "cell": np.array([1, "a"], object)})
    with open(tmp_path / "a.mat", "ab") as file:
        file.write(element(14, flags(17) + names + handle) * 2)
    np.testing.assert_array_equal(io.read(tmp_path / "a.mat").kspace.squeeze(), KSPACE)


def test_matlab_73_has_sparse_masks_and_objects(tmp_path):
    write_matlab_73(tmp_path / "a.mat", "raw", KSPACE)
    sparse = scipy.sparse.csc_array(MASK)
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file.update(
            {"mask/data": sparse.data.astype("u1"), "mask/ir": sparse.indices, "mask/jc": sparse.indptr}
        )
        file["mask"].attrs.update(MATLAB_class=np.bytes_("logical"), MATLAB_sparse=24)
        file["noise"] = np.arange(6, dtype="u4")[None]
        file["noise"].attrs.update(MATLAB_class=np.bytes_("string"), MATLAB_object_decode=3)
    scan = io.read(tmp_path / "a.mat")
    assert scan.noise is None
    np.testing.assert_array_equal(scan.kspace.squeeze(), KSPACE * MASK)


def test_matlab_4_is_read(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"kspace": KSPACE, "mask": 1.0 * MASK}, format="4")
    np.testing.assert_array_equal(io.read(tmp_path / "a.mat").kspace.squeeze(), KSPACE * MASK)


def test_torch_tensors_serve_as_companions(tmp_path):
    np.save(tmp_path / "a.npy", KSPACE)
    truth = Tensor(phantom(24, 32).conj(), requires_grad=True).conj()
    scan = io.read(tmp_path / "a.npy", Tensor(MASK), reference=truth)
    np.testing.assert_array_equal(scan.mask.squeeze(), MASK)
    np.testing.assert_array_equal(scan.reference, phantom(24, 32))


def test_only_a_scanners_file_takes_a_sequence(tmp_path):
    np.save(tmp_path / "a.npy", KSPACE)
    with pytest.raises(ValueError, match="a sequence describes a scanner's file"):
        io.read(tmp_path / "a.npy", sequence="a.seq")


def test_a_spike_in_a_scanners_file_is_left_out(tmp_path):
    kspace = KSPACE[None].copy()
    kspace[0, 4, 7] = abs(KSPACE).max()
    source = write_ismrmrd(tmp_path / "a.mrd", header((32, 24, 1)), readouts(kspace))
    with pytest.warns(UserWarning, match="spikes"):
        assert np.argwhere(~io.read(source).mask.squeeze()).tolist() == [[4, 7]]
