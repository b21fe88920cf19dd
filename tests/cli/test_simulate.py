import numpy as np
import pytest

from jaxbcs import io, sampling
from jaxbcs.cli.simulate import FASTMRI, PATTERNS
from tests.io.samples import fft, header, phantom, random, readouts, write_fastmri, write_ismrmrd


@pytest.mark.parametrize("pattern", [pattern for pattern in PATTERNS if pattern not in FASTMRI])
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


@pytest.fixture
def knee(jaxbcs):
    """A fastMRI file, whose readout runs down its 64 rows."""
    images = np.array([phantom(64, 50), 2 * phantom(64, 50)])
    target = abs(images[:, 16:48, 9:41])
    write_fastmri("knee.h5", fft(images), header((64, 50, 1), (32, 32, 1)), reconstruction_esc=target)
    return fft(images[:, 16:48]), target


@pytest.mark.parametrize("pattern", PATTERNS)
def test_every_pattern_drops_a_scanners_phase_encoding_lines(jaxbcs, knee, pattern):
    write_ismrmrd("head.mrd", header((64, 32, 1), (32, 32, 1)), readouts(fft(phantom(32, 64))))
    assert jaxbcs(f"simulate knee.h5 head.mrd -o out -R 2 --pattern {pattern}").status == 0
    for name, readout in (("knee", -2), ("head", -1)):
        mask = np.load(f"out/{name}.npz")["mask"]
        assert (mask.all(readout) == mask.any(readout)).all() and 0.35 < mask.mean() < 0.65
    saved = np.load("out/knee.npz")  # with all 50 lines, but without the readout's oversampling
    np.testing.assert_allclose(saved["kspace"], knee[0] * saved["mask"], atol=1e-5)
    np.testing.assert_array_equal(saved["reference"], knee[1])


@pytest.mark.parametrize(
    ("readout", "whole"), [("x", [False, True]), ("y", [True, False]), ("z", [False] * 2)]
)
def test_the_readout_can_be_named(jaxbcs, knee, readout, whole):
    assert f"run along {readout}" in jaxbcs(f"simulate knee.h5 -o scan.npz --readout {readout}").out
    mask = io.read("scan.npz").mask
    assert [(mask.all(axis) == mask.any(axis)).all() for axis in (-2, -1)] == whole


def test_maps_may_leave_out_the_phase_oversampling(jaxbcs, knee):
    np.save("maps.npy", np.ones((1, 32, 32), complex))
    assert jaxbcs("simulate knee.h5 -o scan.npz --maps maps.npy").status == 0
    assert io.read("scan.npz").grid == (1, 32, 32)


@pytest.mark.parametrize(("flag", "seed"), [("", tuple(b"knee.h5")), ("--seed 3", 3)])
def test_fastmris_masks_are_seeded_by_the_files_name(jaxbcs, knee, flag, seed):
    jaxbcs(f"simulate knee.h5 -o scan.npz --pattern fastmri-random -R 3 --center-fraction 0.2 {flag}")
    lines = sampling.fastmri_random((50, 1), 3, seed=seed, centre=10)[:, 0]
    assert (np.load("scan.npz")["mask"] == lines).all()


@pytest.mark.parametrize(
    "option", ["seed -1", "acceleration 0", "acceleration nan", "centre-fraction 8", "readout x --mask m.npy"]
)
def test_a_bad_option_is_named_once(jaxbcs, option):
    run = jaxbcs(f"simulate image.npy full.npy -o out --{option}")
    assert (run.status, run.out, run.err.count("\n")) == (1, "", 1)
    assert f"--{option.split()[0]}" in run.err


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
