"""Small files in the layouts of public data sets, as their own loaders describe them."""

import h5py
import numpy as np
import pytest
import scipy.io

from jaxbcs import io
from tests.io.samples import coil_images, error, fft, header, ifft, measured, phantom, random, write_fastmri
from tests.io.test_arrays import write_matlab_73

pytestmark = pytest.mark.filterwarnings("error")


def write_hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path


def rss(scan):
    return np.linalg.norm(coil_images(scan), axis=0)


@pytest.mark.parametrize("stored", [slice(None), slice(None, None, -1)], ids=["upright", "upside down"])
def test_prostate_averages_are_merged_padded_and_cropped_as_the_target_is(tmp_path, stored):
    kspace = fft(np.pad(phantom(24, 32), ((8, 8), (4, 4))) * random(2, 3, 1, 1))[..., 6:34]
    target = np.linalg.norm(ifft(np.pad(kspace, [(0, 0)] * 3 + [(6, 6)])), axis=1)[:, 10:30, 10:30]
    averages = np.stack([kspace * (np.arange(28) % 2 == at % 2) for at in range(3)])
    xml = header((40, 28, 1), (20, 20, 1), view=(80, 80, 3), recon_view=(40, 40, 3))
    others = {"calibration_data": 2 * kspace[..., 10:18], "reconstruction_rss": target[:, stored]}
    scan = io.read(write_fastmri(tmp_path / "a.h5", averages, xml, **others), keep_lines=True)
    assert (scan.source, scan.acceleration, scan.geometry.spacing) == ("fastMRI prostate", 1, (3, 2, 2))
    assert error(rss(scan), target) < 1e-5
    np.testing.assert_array_equal(scan.reference, target)
    assert error(scan.calibration[..., 10:18], 2 * scan.kspace[:, :, 0, ..., 10:18]) < 1e-5
    assert (
        error(rss(io.read(tmp_path / "a.h5")), target) < 0.04
    )  # cropping before interpolating rings at the edge
    assert io.read(tmp_path / "a.h5").calibration is None  # complete, and cropped across its lines
    io.write(tmp_path / "saved.mat", scan)
    np.testing.assert_array_equal(io.read(tmp_path / "saved.mat").calibration, scan.calibration)


def test_prostate_diffusion_is_regridded_and_keeps_its_images_apart(tmp_path):
    image, maps = np.pad(phantom(16, 16), ((8, 8), (0, 0))), random(1, 2, 1, 1) * np.ones((32, 16))
    times = np.arange(32) * 10 + 25  # on a gradient of 100 + 160 + 100 microseconds
    area = times - 180 + (np.maximum(100 - times, 0) ** 2 - np.maximum(times - 260, 0) ** 2) / 200
    samples = measured(image, np.stack(np.meshgrid(area / 8, np.arange(16) - 8, indexing="ij"), axis=-1))
    values = {"rampUpTime": 100, "rampDownTime": 100, "flatTopTime": 160, "numSamples": 32, "dwellTime": 10}
    ramps = "".join(f"<p><name>{name}</name><value>{value}</value></p>" for name, value in values.items())
    xml = header((32, 16, 1), (16, 16, 1), more=f"<trajectoryDescription>{ramps}</trajectoryDescription>")
    kspace = np.multiply.outer([1, -0.5], maps * samples)
    scan = io.read(
        write_fastmri(tmp_path / "a.h5", kspace, xml, calibration_data=kspace[0], coil_sens_maps=maps)
    )
    assert scan.stack == {"repetition": 2, "slice": 1}
    assert error(coil_images(scan)[0, 1, 0], -0.5 * maps[0, 0, 0, 0] * image[8:24]) < 0.02
    np.testing.assert_allclose(scan.maps[1, 0, :, 0], maps[0, :, 8:24], rtol=1e-6)


def test_breast_spokes_get_their_trajectory_slices_and_frames(tmp_path):
    image, angles = phantom(16, 16), np.radians(111.246118) * np.arange(24)
    spokes = np.stack([np.cos(angles), np.sin(angles)], -1)[:, None] * (np.arange(32)[:, None] - 16) / 2
    profile = np.exp(-((np.arange(8) - 5) ** 2) / 4)
    partitions = ifft(profile, [0])[2:]  # Siemens' sign, and partial Fourier
    kspace = np.einsum("sr,c,p->srcp", measured(image, spokes), [1, 1j], partitions)
    target = np.multiply.outer(np.outer(profile, [1, 1, 1]), abs(image))
    path = write_hdf5(tmp_path / "a.h5", kspace=[kspace.real, kspace.imag], temptv=target)
    scan = io.read(path)
    assert (scan.source, scan.image_axes) == ("fastMRI breast", ("slice", "time", "y", "x"))
    np.testing.assert_array_equal(scan.reference, target)
    assert error(scan.kspace[:, 0], np.multiply.outer(profile, measured(image, scan.trajectory))) < 0.1
    rebinned = io.read(path, spokes_per_frame=12)
    assert rebinned.image_shape == (8, 2, 16, 16) and rebinned.reference is None


@pytest.mark.parametrize("shape", [(32, 24), (31, 25)])
@pytest.mark.parametrize("centred", [False, True])
def test_calgary_campinas_is_its_plain_inverse_fft_wherever_its_centre_is(tmp_path, shape, centred):
    images = phantom(*shape)[..., None] * random(2, 1, 1, 3)
    kspace = np.fft.fft2(images, axes=(1, 2), norm="ortho").astype(np.complex64, order="C")
    kspace = np.fft.fftshift(kspace, (1, 2)) if centred else kspace
    scan = io.read(write_hdf5(tmp_path / "a.h5", kspace=kspace.view(np.float32)))
    assert scan.source == "Calgary-Campinas" and "slice,y,x,coil" in scan.notes[0]
    assert error(coil_images(scan), np.moveaxis(images, -1, 0)) < 1e-5


def test_single_coil_calgary_campinas_has_slices_and_not_coils(tmp_path):
    kspace = np.fft.fft2(phantom(256, 256), norm="ortho")
    np.save(
        tmp_path / "a.npy",
        np.tile(np.stack([kspace.real, kspace.imag], -1).astype(np.float16), (130, 1, 1, 1)),
    )
    scan = io.read(tmp_path / "a.npy")
    assert (
        scan.image_shape == (130, 256, 256) and error(coil_images(scan.take([0])), phantom(256, 256)) < 1e-3
    )


@pytest.mark.parametrize(
    ("name", "index"),
    [("kspace_full", ...), ("kspace", ...), ("kus", np.s_[..., 0]), ("kspace_single_sub04", np.s_[:, :, 0])],
)
def test_cmrxrecon_has_its_readout_first(tmp_path, name, index):
    images = (phantom(24, 16)[..., None, None, None] * random(3, 2, 4))[index]
    write_matlab_73(tmp_path / "a.mat", name, fft(images, (0, 1)))
    scan = io.read(tmp_path / "a.mat")
    assert (scan.source, scan.readout_axis) == ("CMRxRecon", -1)
    expected = np.moveaxis(images, (0, 1), (-1, -2))
    assert error(coil_images(scan).reshape(expected.shape), expected) < 1e-5


@pytest.mark.parametrize("frames", [(), (4,)])
def test_cmrxrecon_takes_its_masks_and_its_full_scans_as_they_come(tmp_path, frames):
    images = phantom(24, 16)[..., None, None] * random(2, 4)
    mask = np.broadcast_to(np.random.default_rng(0).random((16, *frames)) < 0.6, (24, 16, *frames))
    write_matlab_73(tmp_path / "a.mat", "kspace_single_full", fft(images, (0, 1)))
    scipy.io.savemat(tmp_path / "mask.mat", {"mask04": mask * 1.0})
    scan = io.read(tmp_path / "a.mat", tmp_path / "mask.mat", reference=tmp_path / "a.mat")
    np.testing.assert_array_equal(scan.mask[1, :, 0], np.broadcast_to(mask.T, (4, 16, 24)))
    assert error(abs(scan.reference), abs(images.transpose(2, 3, 1, 0))) < 1e-5


def test_skm_tea_brings_its_maps_its_target_and_its_unpadded_masks(tmp_path):
    target, maps = phantom(24, 16)[..., None, None] * random(2, 1, 1, 2, 1), random(2, 24, 16, 3, 1)
    kspace = fft(target * maps.swapaxes(-1, -2), (1, 2))
    mask = np.random.default_rng(0).random((20, 8)) < 0.5
    path = write_hdf5(
        tmp_path / "a.h5", kspace=kspace, maps=maps, target=target, **{"masks/poisson_4.0x": mask}
    )
    scan = io.read(path)
    assert (scan.source, scan.image_axes, scan.acceleration) == ("SKM-TEA", ("echo", "slice", "y", "x"), 1)
    assert (
        error(ifft(scan.kspace), scan.maps.swapaxes(1, 2) * scan.reference.reshape(4, 1, 1, 1, 24, 16)) < 1e-5
    )
    np.testing.assert_array_equal(
        io.read(path, "masks.poisson_4.0x").mask[3, 0, 0], np.pad(mask, ((2, 2), (4, 4)))
    )


def test_named_axes_overrule_a_layout_and_other_files_get_none(tmp_path):
    kspace = fft(phantom(24, 16)[..., None, None, None] * random(3, 2, 4), (0, 1))
    scipy.io.savemat(tmp_path / "a.mat", {"kspace": kspace})
    assert io.read(tmp_path / "a.mat", axes="y,x,time,echo,coil").image_axes == ("echo", "time", "y", "x")
    scipy.io.savemat(tmp_path / "a.mat", {"kspace": kspace, "note": "my own"})
    with pytest.raises(ValueError, match="ambiguous"):
        io.read(tmp_path / "a.mat")


def test_maps_are_found_under_the_name_that_ssdu_gives_them(tmp_path):
    maps = random(32, 32, 3)
    scipy.io.savemat(
        tmp_path / "a.mat", {"kspace": fft(phantom()[..., None] * maps, (0, 1)), "sens_maps": maps}
    )
    np.testing.assert_array_equal(io.read(tmp_path / "a.mat").maps.squeeze(), np.moveaxis(maps, -1, 0))
