"""What is done to a scan as it is read, before anything is solved."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest

import jaxbcs
from jaxbcs import io
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.intake.oversampling import without_oversampling
from tests.io.samples import coil_images, error, fft, header, phantom, readouts, write_ismrmrd
from tests.tensors import Tensor

WINDOW = (slice(None), slice(None), slice(32, 96))
WIDE = np.pad(phantom(32, 64), ((0, 0), (32, 32)))


@pytest.mark.parametrize(("fine", "wanted", "left"), [(192, 96, 64), (200, 90, 64), (131, 65, 128)])
def test_oversampling_goes_from_an_interpolated_image_and_leaves_it_the_same(fine, wanted, left):
    start = fine // 2 - wanted // 2
    window = (*WINDOW[:2], slice(start, start + wanted))
    scan = replace(as_scan(fft(WIDE), np.ones(WIDE.shape)), interpolated=(1, 32, fine), window=window)
    cropped = without_oversampling(scan)
    assert cropped.grid == (1, 32, left)
    assert error(coil_images(cropped), coil_images(scan)) < 0.01  # the ringing wraps round sooner


@pytest.mark.parametrize("margin", [WIDE, WIDE + np.roll(WIDE, 25, 1)], ids=["empty", "part filled"])
def test_a_spike_is_filled_in_so_that_lines_stay_whole(tmp_path, margin):
    kspace = fft(margin + 0.002 * np.random.default_rng(0).normal(size=WIDE.shape))
    clean = write_ismrmrd(tmp_path / "clean.h5", xml := header((128, 32, 1), (64, 32, 1)), readouts(kspace))
    lost, kspace[14, 73] = kspace[14, 73], 100
    with pytest.warns(UserWarning, match="spikes"):
        scan = io.read(write_ismrmrd(tmp_path / "spiked.h5", xml, readouts(kspace)))
    assert scan.grid == (1, 32, 64) and scan.mask.all()
    assert np.linalg.norm(scan.kspace - io.read(clean).kspace) < min(0.01, abs(lost) / 5)


def test_a_partial_echo_is_not_filled_in():
    scan = replace(as_scan(fft(WIDE), np.arange(128) >= 4), window=WINDOW)
    assert without_oversampling(scan) is scan


def test_interleaved_repetitions_calibrate_together(tmp_path):
    kspace = fft(np.array([[1, 2j], [3, -1]])[..., None, None] * phantom())  # (slice, coil, y, x)
    records = []
    for repetition, index in np.ndindex(2, 2):
        records += readouts(kspace[index], repetition=repetition, slice=index)[repetition::2]
    scan = io.read(write_ismrmrd(tmp_path / "a.h5", header((32, 32, 1), lines=(31, 16)), records))
    assert scan.acceleration == 2
    np.testing.assert_allclose(scan.take([3]).calibration[0, :, 0], kspace[1], atol=1e-5)


def test_an_image_whose_kspace_would_overflow_is_refused(tmp_path):
    nibabel.save(nibabel.Nifti1Image(np.full((8, 8), 1e38, np.float32), np.eye(4)), tmp_path / "a.nii")
    with pytest.raises(ValueError, match="would overflow: scale it down"):
        io.read(tmp_path / "a.nii")


def test_scores_take_torch_tensors():
    image, truth = phantom(), abs(phantom()) + 0.1
    for score in (jaxbcs.psnr, jaxbcs.ssim, jaxbcs.hfen):
        assert score(Tensor(image, requires_grad=True), Tensor(truth)) == score(image, truth)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
def test_a_saved_scan_keeps_its_times_and_its_readout_axis(tmp_path, suffix):
    times = {"echo": (0.002, 0.005), "time": (0.0, 0.04, 0.08)}
    scan = as_scan(np.broadcast_to(fft(phantom()), (2, 3, 32, 32)), axes="echo,time,y,x")
    io.write(path := tmp_path / f"scan{suffix}", replace(scan, times=times, readout_axis=-2))
    again = io.read(path)
    assert (again.times, again.readout_axis) == (times, -2)
    assert again.take([1]).times == {"time": times["time"]}


def test_saved_times_must_fit_their_axis(tmp_path):
    np.savez(tmp_path / "a.npz", kspace=[fft(phantom())] * 2, axes="echo,y,x", echo_seconds=[1, 2, 3])
    with pytest.raises(ValueError, match="echo_seconds has 3 times, but that axis has 2"):
        io.read(tmp_path / "a.npz")
