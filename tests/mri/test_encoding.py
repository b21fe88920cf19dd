import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxbcs
from jaxbcs import sampling
from jaxbcs.io import read
from jaxbcs.mri import readout
from jaxbcs.mri.coils.receivers import CoilChoices
from jaxbcs.mri.encoding import combine
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.stages import Options, Problems
from tests.dense import random
from tests.mri.coil_phantom import fft, phantom

SHAPE = (45, 40)
IMAGE, MAPS, KSPACE = phantom(SHAPE)
LINES = sampling.equispaced(SHAPE, 1.6, centre=16)


def encode(scan, index, **options):
    problems = Problems(scan, Options(coils=CoilChoices(**options), joint=False))
    problems._margins = None  # test_stages.py has those
    return problems.encode(problems.parts[index])[0]


@jax.jit
def least_squares(op, y):
    return jaxbcs.conjugate_gradient(lambda x: op.normal(x) + 1e-3 * x, op.adjoint(y), iterations=25)


def solved(scan, index=0, **options):
    encoding = encode(scan, index, **options)
    return encoding.image(least_squares(encoding.op, encoding.y))


def error(image, truth):
    return np.linalg.norm(abs(image).squeeze() - truth) / np.linalg.norm(truth)


def agreement(maps, truth, image):
    """The least cosine between estimated and true maps, over the object."""
    return abs(np.sum(maps.conj() * truth, axis=0))[image > 0].min()


@pytest.mark.parametrize(("shape", "noise"), [(SHAPE, 0), ((64, 64), 0.1), ((20, 21, 22), 0.01)])
def test_espirit_finds_the_maps_and_leaves_a_real_image(shape, noise):
    image, maps, kspace = phantom(shape, noise=noise)
    encoding = encode(as_scan(kspace, axes="coil,z,y,x" if len(shape) == 3 else None), 0, coils=6)
    assert encoding.axes == ("z", "y", "x")[-len(shape) :]
    assert json.loads(json.dumps(encoding.receivers.settings)) == {
        "coils": 6,
        "maps": "espirit",
        "map_sets": 1,
        "map_crop": 0.8,
    }
    assert agreement(encoding.op.maps, maps, image) > 0.98
    assert abs(np.angle(encoding.op.adjoint(encoding.y))[image > 0]).mean() < 0.1 + noise


def test_the_crop_is_an_option():
    image, _, kspace = phantom((64, 64), size=0.4)
    kept = [encode(as_scan(kspace), 0, map_crop=crop).op.maps.any(axis=0) for crop in (0, None, 0.95)]
    assert kept[0].mean() == 1 > kept[1].mean() > kept[2].mean()
    assert kept[2][image > 0].all()


def test_an_object_larger_than_the_field_of_view_gets_two_sets():
    image, maps, _ = phantom((96, 48), coils=8, size=0.9)
    folded = np.zeros((8, 64, 48), complex)
    np.add.at(folded, (slice(None), (np.arange(96) - 16) % 64), maps * image)
    scan = as_scan(fft(folded).astype("F"), sampling.equispaced((64, 48), 1.45))
    assert encode(scan, 0).axes == ("set", "y", "x")
    two, one = (error(solved(scan, map_sets=sets), np.linalg.norm(folded, axis=0)) for sets in (None, 1))
    assert two < 0.1
    assert two < one / 2


def test_no_calibration_region_falls_back_with_a_warning():
    mask = np.random.default_rng(0).random(SHAPE) < 0.6
    mask[22, 20], mask[24, 21] = True, False
    with pytest.warns(UserWarning, match="no fully sampled centre"):
        encoding = encode(as_scan(KSPACE, mask), 0, coils=6)
    assert encoding.receivers.settings["maps"] == "completed espirit"
    assert agreement(encoding.op.maps, MAPS, IMAGE) > 0.98
    for kspace in (KSPACE, 0 * KSPACE):  # hopeless, but finite
        with pytest.warns(UserWarning, match="stay aliased"):
            encoding = encode(as_scan(kspace, sampling.equispaced(SHAPE, 3, centre=0), centre="middle"), 0)
        assert np.isfinite(encoding.op.maps).all()


def test_a_calibration_scan_serves_data_with_no_centre():
    scan = as_scan(KSPACE, sampling.equispaced(SHAPE, 2, centre=0), centre="middle")
    assert error(solved(replace(scan, calibration=(KSPACE * LINES)[None, :, None])), IMAGE) < 0.05


def test_a_series_is_calibrated_on_its_average():
    masks = np.stack([np.indices(SHAPE)[0] % 2 == frame % 2 for frame in range(3)])
    scan = as_scan(KSPACE[:, None] * masks, masks, axes="coil,time,y,x", centre="middle")
    assert encode(scan, 0).axes == ("time", "y", "x")
    assert error(solved(scan), np.stack([IMAGE] * 3)) < 0.05


@pytest.mark.parametrize("frames", [1, 2])
def test_a_trajectory_is_calibrated_on_its_gridded_centre(frames):
    image, maps, _ = phantom((32, 32))
    k = np.outer(np.exp(1j * np.pi * np.arange(50) / 50), np.arange(-32, 32) / 2)
    k = k.reshape(-1, frames, 64).swapaxes(0, 1).reshape(frames, -1)
    rows, columns = (
        np.exp(-2j * np.pi * part[..., None] * np.arange(-16, 16) / 32) for part in (k.imag, k.real)
    )
    kspace = np.einsum("tsy,cyx,tsx->cts", rows, maps * image, columns, optimize=True).astype("F") / 32
    scan = as_scan(kspace, axes="coil,time,sample", trajectory=k, image_shape=(32, 32))
    assert agreement(encode(scan, 0, coils=6).op.maps.squeeze(), maps, image) > 0.98
    assert error(solved(scan), np.stack([image] * frames)) < 0.12
    assert error(combine(scan), np.stack([image] * frames)) < 0.25


@pytest.mark.parametrize("dead", [False, True])
def test_whitening_evens_the_noise_and_keeps_the_units(dead):
    rng = np.random.default_rng(0)
    colour = 0.002 * (np.diag([1, 1, 2, 3, 5, 1]) + 0.3 * random(rng, (6, 6), complex))
    alive = np.arange(6) >= dead
    noise, added = (alive[:, None] * colour @ random(rng, (6, size), complex) for size in (4000, IMAGE.size))
    clean = alive[:, None, None] * KSPACE
    noisy = (clean + added.reshape(KSPACE.shape)).astype("F")
    truth = IMAGE * np.linalg.norm(MAPS[alive], axis=0)
    assert error(solved(as_scan(noisy, LINES, noise=noise)), truth) < 0.08

    only_noise = encode(
        as_scan(added.reshape(KSPACE.shape), maps=MAPS, noise=noise, centre="middle"), 0, coils=6
    )
    rows = only_noise.y.reshape(6, -1) / only_noise.receivers.noise
    np.testing.assert_allclose(rows @ rows.conj().T / IMAGE.size, np.diag(alive), atol=0.1)


@given(st.sampled_from([1e-25, 1e-12, 1e9]), st.integers(0, 9))
def test_scaling_the_scan_scales_only_the_data(scale, seed):
    noise = random(np.random.default_rng(seed), (6, 99), "F")
    plain, scaled = (
        encode(as_scan(c * KSPACE, LINES, noise=c * noise), 0, coils=4, map_crop=0) for c in (1, scale)
    )
    np.testing.assert_allclose(scaled.y / scale, plain.y, atol=1e-4)
    np.testing.assert_allclose(scaled.op.maps * IMAGE, plain.op.maps * IMAGE, atol=1e-3)
    assert scaled.receivers.noise / scale == pytest.approx(plain.receivers.noise, 1e-5)


def test_compression_drops_redundant_coils_and_takes_given_maps_along():
    spread = np.linalg.qr(random(np.random.default_rng(0), (12, 6), "F"))[0]
    scan = as_scan(np.tensordot(spread, KSPACE, 1), LINES, np.tensordot(spread, 2 * MAPS, 1))
    settings = encode(scan, 0).receivers.settings
    assert settings["coils"] <= 6
    assert settings["maps"] == "given"
    assert error(solved(scan), IMAGE / 2) < 0.02


def test_one_coil_needs_no_maps():
    for scan, coils in ((as_scan(KSPACE[0], LINES), None), (as_scan(KSPACE, LINES), 1)):
        encoding = encode(scan, 0, coils=coils)
        assert isinstance(encoding.op, jaxbcs.Fourier)
        assert encoding.y.shape == SHAPE


def test_unlike_slices_stack_and_an_empty_one_stays_zero():
    noise = random(np.random.default_rng(0), KSPACE.shape, "F")
    masks = np.stack([LINES, sampling.variable_density(SHAPE, 2), LINES])
    scan = as_scan(np.stack([KSPACE, noise, 0 * KSPACE]), masks, axes="slice,coil,y,x")
    encodings = [encode(scan, index, coils=5, map_sets=2) for index in range(3)]
    x = least_squares(jaxbcs.Stack([one.op for one in encodings]), np.stack([one.y for one in encodings]))
    assert np.isfinite(x).all()
    assert not x[2].any()
    assert error(encodings[0].image(x[0]), IMAGE) < 0.1


def test_combine_uses_the_maps_or_the_root_sum_of_squares():
    for scan, expected in [
        (as_scan(KSPACE), IMAGE),
        (as_scan(KSPACE, maps=2j * MAPS), IMAGE / 2j),
        (as_scan(KSPACE[0]), MAPS[0] * IMAGE),
    ]:
        np.testing.assert_allclose(combine(scan), expected[None, None, None], atol=1e-5)


@pytest.mark.parametrize("option", [{"coils": 0}, {"coils": 2.5}, {"map_sets": 3}, {"map_crop": 1}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        encode(as_scan(KSPACE), 0, **option)


@pytest.mark.parametrize(("axis", "known_maps"), [(2, False), (0, True)])
def test_a_volume_too_large_is_split_along_its_readout(axis, known_maps, monkeypatch):
    image, maps, kspace = phantom((23, 24, 25))
    plane = sampling.poisson_disc(np.delete(image.shape, axis), 1.5, centre=16)
    mask = np.broadcast_to(np.expand_dims(plane, axis), image.shape)
    scan = as_scan(kspace, mask, maps if known_maps else None, axes="coil,z,y,x")
    assert readout.split_readout(scan) is None

    monkeypatch.setattr(readout, "memory", lambda: readout.working_memory(scan) / 2)
    planes, undo = readout.split_readout(scan)
    assert planes.grid == (1, *plane.shape)
    images = np.stack([solved(planes, index, coils=6, map_sets=1) for index in range(image.shape[axis])])
    assert error(scan.finish(undo(images)), image) < 0.08

    with pytest.raises(MemoryError, match="fully sampled readout"):
        readout.split_readout(as_scan(kspace, sampling.variable_density(image.shape, 2), axes="coil,z,y,x"))
    monkeypatch.setattr(readout, "memory", lambda: 1000)
    with pytest.raises(MemoryError, match="planes do not fit"):
        readout.split_readout(scan)


@pytest.mark.parametrize(
    ("file", "sets"),
    [
        ("espirit-examples/smallfov.cfl", 2),
        ("espirit-examples/und2x2.cfl", 1),
        ("sigpy-tutorial/cartesian_ksp.npy", 1),
        ("gadgetron/meas_MID00349_FID09273_SNR_R3.h5", 1),
    ],
)
def test_real_scans_get_the_sets_that_they_need(data, file, sets):
    assert encode(read(data / file), 0).receivers.settings["map_sets"] == sets


@pytest.mark.parametrize("name", ["coils8-2d-4x", "coils8-2d-8x"])
def test_our_maps_do_as_well_as_those_of_bart(data, name):
    case = np.load(data / f"suite/{name}.npz")
    support = case["maps"].any(axis=0)
    ours, bart = (
        jaxbcs.psnr(
            jaxbcs.reconstruct(case["kspace"], case["mask"], maps).image * support,
            case["reference"] * support,
        )
        for maps in (None, case["maps"])
    )
    print(f"{name}: {ours:.2f} dB with our maps, {bart:.2f} dB with BART's")
    assert ours > bart - 0.2
