import numpy as np
import pytest

from jaxbcs import io
from jaxbcs.cli.simulate import PATTERNS
from tests.io.samples import fft, phantom, random


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_samples_are_those_of_the_image(jaxbcs, pattern):
    assert jaxbcs(f"simulate image.npy -o scan.npz -R 4 --pattern {pattern} --calibration 4").status == 0
    saved = np.load("scan.npz")
    assert (saved["mask"].mean(), saved["mask"][14:18, 14:18].all()) == (0.25, True)
    np.testing.assert_allclose(saved["kspace"], fft(phantom()) * saved["mask"], atol=1e-5)
    np.testing.assert_array_equal(saved["reference"], phantom())


@pytest.mark.parametrize("suffix", [".png", ".nii.gz", ".dcm"])
def test_pictures_are_simulated_too(jaxbcs, suffix):
    io.write(f"image{suffix}", phantom())
    assert jaxbcs(f"simulate image{suffix} -o scan.mat").status == 0
    reference = io.read("scan.mat").reference
    np.testing.assert_allclose(reference / reference.max(), abs(phantom()) / abs(phantom()).max(), atol=0.01)


@pytest.mark.parametrize(("flag", "masks"), [("", 3), ("--same-mask", 1)])
def test_a_series_has_a_mask_per_frame(jaxbcs, flag, masks):
    np.save("series.npy", abs(random(32, 32, 3)))
    jaxbcs(f"simulate series.npy --axes y,x,time -o scan.npz {flag}")
    scan = io.read("scan.npz")
    assert (scan.image_axes, len(np.unique(scan.mask[0], axis=0))) == (("time", "y", "x"), masks)


def test_a_volume_keeps_its_readouts_whole(jaxbcs):
    np.save("volume.npy", abs(random(16, 16, 16)))
    jaxbcs("simulate volume.npy --axes z,y,x -o scan.npz")
    mask = np.load("scan.npz")["mask"]
    assert (mask.mean(), (mask == mask[..., :1]).all()) == (0.25, True)


def test_the_reference_of_coils_is_their_combination(jaxbcs):
    maps = np.array([0.6, 0.8j])[:, None, None] * np.ones((32, 32))
    np.savez("coils.npz", kspace=fft(maps * phantom()), maps=maps)
    np.save("mask.npy", random(32, 32).real > 0)
    jaxbcs("simulate coils.npz --mask mask.npy -o scan.npz")
    saved = np.load("scan.npz")
    np.testing.assert_allclose(saved["reference"], phantom(), atol=1e-4)
    np.testing.assert_array_equal(saved["mask"], np.load("mask.npy"))


def test_noise_has_its_level_and_spares_the_reference(jaxbcs):
    jaxbcs("simulate image.npy -o scan.npz -R 2 --add-noise 0.05")
    saved = np.load("scan.npz")
    assert (saved["kspace"] - fft(phantom()))[saved["mask"]].std() == pytest.approx(0.05, rel=0.1)
    np.testing.assert_array_equal(saved["reference"], phantom())


def test_an_undersampled_scan_gives_no_truth(jaxbcs):
    jaxbcs("simulate full.npy -o under.npy")
    run = jaxbcs("simulate under.npy -o scan.npz")
    assert (run.status, "undersampled already" in run.err) == (1, True)


def test_info_says_what_is_there_and_what_was_assumed(jaxbcs):
    np.savez("scan.npz", raw=np.fft.fft2(phantom(32, 40))[..., None] * [1, 2j], comment="hello")
    run = jaxbcs("info scan.npz")
    for fact in (
        "raw (32, 40, 2)",
        "2 x 32 x 40 (coil, y, x)",
        "taken as y,x,coil",
        "estimated from k-space",
    ):
        assert fact in run.out
    assert "centre in the corner" in run.err


def test_info_tells_the_frames_that_spokes_are_binned_into(jaxbcs):
    spokes = np.exp(2j * np.arange(24))[:, None] * np.arange(-8.0, 8)
    np.savez("spokes.npz", kspace=random(24, 16), k=spokes)
    said = jaxbcs("info spokes.npz --spokes-per-frame 8").out
    assert "3 x 16 x 16 (time, y, x)" in said
    assert "8 readouts of 16 samples" in said
