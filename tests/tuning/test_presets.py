import json

import jax
import numpy as np
import pytest

import jaxbcs
from tests.solver.cases import Blur, phantom, undersampled

pytestmark = pytest.mark.usefixtures("quick_compile")

IMAGE = phantom()
KSPACE, MASK = undersampled(IMAGE, noise=0.01)


def gain(result, truth=IMAGE):
    return float(jaxbcs.psnr(result.image, truth) - jaxbcs.psnr(result.zero_filled, truth))


@pytest.mark.parametrize("preset", ["paper", "auto", "best"])
def test_a_preset_helps_repeats_itself_and_follows_the_scale(preset):
    result = jaxbcs.reconstruct(KSPACE, MASK, preset=preset)
    assert gain(result) > (0.5 if preset == "paper" else 3)
    assert json.loads(json.dumps(result.settings))["preset"] == preset
    np.testing.assert_array_equal(jaxbcs.reconstruct(KSPACE, MASK, preset=preset).image, result.image)
    for scale in (2.0**-40, 2.0**30):  # these round nothing; test_real_scans.py has scales that do
        scaled = jaxbcs.reconstruct(KSPACE * np.float32(scale), MASK, preset=preset).image / scale
        np.testing.assert_allclose(scaled, result.image, atol=1e-6)


def test_best_reports_its_stages_and_its_union_can_start_another_run():
    best = jaxbcs.reconstruct(KSPACE, MASK, preset="best")
    assert best.settings["stages"][-1] == "non-local" and best.settings["group_share"] > 0
    union = np.broadcast_to(best.transform, (12, 36, 36))
    assert gain(best) > gain(jaxbcs.reconstruct(KSPACE, MASK)) - 0.1
    assert gain(jaxbcs.reconstruct(KSPACE, MASK, transform=union)) > 3


@pytest.mark.parametrize("preset", ["paper", "auto", "best"])
@pytest.mark.parametrize("case", ["zero", "constant", "full"])
def test_trivial_scans_come_back(preset, case):
    image = IMAGE if case == "full" else np.full_like(IMAGE, case == "constant")
    mask = MASK | (case == "full")
    result = jaxbcs.reconstruct(jaxbcs.Fourier(mask).forward(image), mask, preset=preset)
    assert result.fits[0].status == "ok"
    np.testing.assert_allclose(result.image, image, atol=2e-3)


def test_choices_override_the_search():
    searched = jaxbcs.reconstruct(KSPACE, MASK, nu=50.0)
    assert searched.settings["nu"] == 50 and np.isfinite(searched.history["held_out"]).any()
    given = jaxbcs.reconstruct(KSPACE, MASK, sparsity=0.2, iterations=3)
    assert given.settings["iterations"] == 3
    assert given.history["nonzeros"][-1] == round(0.2 * 36 * IMAGE.size * (1 + given.settings["split"]))


def test_a_reference_only_adds_scores_and_progress_only_rises():
    fractions = []
    scored = jaxbcs.reconstruct(
        KSPACE, MASK, reference=IMAGE, progress=lambda done, _: fractions.append(done)
    )
    np.testing.assert_allclose(scored.image, jaxbcs.reconstruct(KSPACE, MASK).image, atol=2e-3)
    paper = jaxbcs.reconstruct(KSPACE, MASK, preset="paper", reference=IMAGE)  # its image is its last iterate
    assert paper.history["psnr"][-1] == pytest.approx(float(jaxbcs.psnr(paper.image, IMAGE)), abs=1e-3)
    assert fractions == sorted(fractions) and fractions[-1] == 1


def test_noise_raises_the_threshold_and_is_not_added_back():
    results = [jaxbcs.reconstruct(*undersampled(IMAGE, noise=level)) for level in (0.01, 0.2)]
    quiet, loud = (result.settings for result in results)
    assert gain(results[1]) > 2  # though the held-out samples are nearly all noise
    assert loud["eta"] > 3 * quiet["eta"] and loud["sparsity"] < quiet["sparsity"]
    assert loud["put_back"] < 0.5 < 0.95 < quiet["put_back"]


def test_a_numerical_failure_is_said():
    with pytest.warns(UserWarning, match="not to be trusted"):
        result = jaxbcs.reconstruct(KSPACE, MASK, nu=3e38, preset="paper")
    assert "NaN" in result.fits[0].status and np.isfinite(result.image).all()


def test_a_radial_scan_with_coils():
    angles = np.pi * np.arange(14) / 14
    trajectory = np.stack([np.outer(f(angles), np.linspace(-20, 20, 64)) for f in (np.sin, np.cos)], -1)
    ramp = np.linspace(0, 1.5, 40)[None].repeat(48, 0)
    maps = np.stack([np.cos(ramp), 1j * np.sin(ramp)]).astype("complex64")
    y = jaxbcs.Sense(jaxbcs.NonCartesian(trajectory.reshape(-1, 2), IMAGE.shape), maps).forward(IMAGE)
    result = jaxbcs.reconstruct(
        y.reshape(2, 14, 64), maps=maps, trajectory=trajectory, image_shape=IMAGE.shape
    )
    assert gain(result) > 5


def test_a_volume_takes_cubes_and_slices_are_joint_or_not():
    volume = phantom((8, 24, 20))
    kspace, mask = undersampled(volume, 2)
    along_z = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(kspace, 0), axis=0, norm="ortho"), 0)
    whole = jaxbcs.reconstruct(along_z, mask, axes="z,y,x", preset="best")
    assert whole.settings["patch"] == [4, 4, 4] and gain(whole, volume) > 3
    joint, apart = (
        jaxbcs.reconstruct(kspace[3:5], mask, axes="slice,y,x", joint=flag) for flag in (True, False)
    )
    assert (len(joint.fits), len(apart.fits)) == (1, 2)
    assert min(gain(joint, volume[3:5]), gain(apart, volume[3:5])) > 2


def test_double_precision_is_kept_where_jax_allows_it():
    with jax.enable_x64():
        result = jaxbcs.reconstruct(KSPACE.astype(complex), MASK, preset="paper", iterations=2, patch=2)
    assert result.image.dtype == np.complex128 and "single precision" in result.settings["backend"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"preset": "fast"}, "preset must be one of"),
        ({"sparsity": 0}, "sparsity must be in"),
        ({"nu": -1}, "nu must be"),
        ({"iterations": 0}, "iterations must be"),
        ({"patch": 41}, "patch .* does not fit"),
        ({"mask": ~np.ones_like(MASK)}, "mask"),
        ({"mask": MASK[1:]}, "mask"),
        ({"kspace": np.where(MASK, np.nan, 0)}, "kspace"),
        ({"reference": IMAGE.T}, "reference has shape"),
        ({"transform": np.eye(3)}, "W has shape"),
        ({"op": Blur(np.float32(1))}, "mask cannot be given with op"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jaxbcs.reconstruct(**{"kspace": KSPACE, "mask": MASK} | arguments)
