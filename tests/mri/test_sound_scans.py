"""Sound k-space of any object is read as it is: an object's place, size or pattern is no evidence."""

import warnings

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxbcs
from jaxbcs import io
from jaxbcs.mri.intake.arrays import as_scan
from tests.io.samples import fft, phantom, random

Y, X = np.meshgrid(np.linspace(-1, 1, 80), np.linspace(-1, 1, 96), indexing="ij")


def disc(y, x, radius):
    return 1.0 * (np.hypot(Y - y, X - x) < radius)


OBJECTS = {  # each of a size between 0 and 1
    "legs": lambda size: disc(0, 0.65, 0.25 + size / 8) + disc(0, -0.65, 0.3),
    "vial": lambda size: disc(0, 0, 0.03 + size / 5),
    "spot in a dim body": lambda size: disc(0, 0.05, 0.04) + 0.02 * disc(0, 0, 0.2 + size / 2),
    "trunk": lambda size: 1.0 * (abs(X) < 0.2 + size / 2),
    "oblique tags": lambda size: disc(0, 0, 0.9) * np.cos((8 + 20 * size) * (X + Y)) ** 2,
    "ring": lambda size: disc(0, 0, 0.7 + size / 2) - disc(0, 0, 0.6 + size / 2),
}


@pytest.mark.parametrize("name", OBJECTS)
@settings(max_examples=30)
@given(st.floats(0, 1), st.sampled_from([1, 0.35]), st.sampled_from([1e-3, 0.02]), st.integers(0, 999))
def test_no_object_gets_its_kspace_changed(tmp_path_factory, name, size, share, noise, seed):
    rng = np.random.default_rng(seed)
    image = OBJECTS[name](size) * np.exp(1j * (rng.normal() * X + rng.normal() * Y))
    lines = (rng.random(96) < share) | (abs(X[0]) < 0.15)
    kspace = ((fft(image) + noise * random(80, 96, seed=seed)) * lines).astype("c8")
    np.save(path := tmp_path_factory.getbasetemp() / "sound.npy", kspace)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(io.read(path).kspace.squeeze(), kspace)


@pytest.mark.filterwarnings("error")
def test_a_spike_at_the_edge_does_not_move_the_centre():
    kspace = fft(phantom(48, 48))
    kspace[24, 0] = 10 * abs(kspace).max()
    np.testing.assert_array_equal(as_scan(kspace).kspace.squeeze(), kspace)


@pytest.mark.filterwarnings("error")
def test_the_chance_zeros_of_whole_numbers_are_measurements():
    kspace = (30 * fft(phantom(64, 64)) + random(64, 64)).round()
    assert not kspace.all()
    assert as_scan(kspace, np.ones((64, 64))).mask.all()


@pytest.mark.parametrize(("scale", "remedy"), [(1e60, "scale it down"), (1e-60, "scale it up")])
@pytest.mark.parametrize("role", ["kspace", "maps", "noise", "calibration", "real kspace", "image"])
def test_values_beyond_single_precision_are_refused(tmp_path, scale, remedy, role):
    kspace = fft(np.stack([phantom(), 1j * phantom()])).astype(complex)
    arrays = {"kspace": kspace, "maps": kspace, "noise": random(2, 50), "calibration": kspace}
    np.save(tmp_path / "a.npy", scale * np.tri(32))
    with pytest.raises(ValueError, match=f"{role.split()[-1]} peaks at .* {remedy}"):
        if role == "image":
            io.read(tmp_path / "a.npy")
        elif role == "real kspace":
            jaxbcs.reconstruct(scale * np.tri(32))
        else:
            jaxbcs.reconstruct(**{"kspace": kspace, role: scale * arrays[role].astype(complex)})


def test_double_precision_has_a_wider_range():
    kspace = fft(phantom()).astype(complex)
    with jax.enable_x64(True):
        np.testing.assert_array_equal(as_scan(1e60 * kspace).kspace.squeeze(), 1e60 * kspace)
        with pytest.raises(ValueError, match="double precision would overflow"):
            as_scan(1e200 * kspace)


@pytest.mark.parametrize("shape", [(0,), (0, 8), (4, 0, 8)])
@pytest.mark.parametrize("role", ["kspace", "mask", "maps", "reference"])
def test_an_empty_array_in_a_file_is_named(tmp_path, shape, role):
    np.save(tmp_path / "empty.npy", np.zeros(shape, "c8"))
    np.save(tmp_path / "kspace.npy", fft(phantom()))
    options = {"path": tmp_path / "kspace.npy", role.replace("kspace", "path"): tmp_path / "empty.npy"}
    with pytest.raises(ValueError, match=r"empty.npy: .* is empty: it has shape"):
        io.read(**options)


def test_parts_in_turn_along_the_coil_axis_are_said():
    kspace = np.stack([fft(phantom())] * 3, axis=-1).astype("c8")
    with pytest.warns(UserWarning, match="its coil axis holds real and imaginary parts"):
        as_scan(kspace.view("f4"), axes="y,x,coil")
