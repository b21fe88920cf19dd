"""Coil maps against the true ones, and the steps that find them against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxbcs.mri.coils import resampling
from jaxbcs.mri.coils.calibration import centre_of
from jaxbcs.mri.coils.espirit import estimate_maps
from jaxbcs.mri.coils.subspace import Subspace
from jaxbcs.mri.intake.arrays import as_scan
from tests.dense import random
from tests.mri.coil_phantom import fft, phantom


def maps_of(kspace, **options):
    scan = as_scan(kspace.astype("F"), axes="coil,z,y,x" if kspace.ndim == 4 else None, centre="middle")
    return estimate_maps(centre_of(scan, 0), scan.grid, **options)[0].reshape(-1, *kspace.shape)


@pytest.mark.parametrize("shape", [(150, 97), (40, 35, 50)])
def test_maps_finer_than_the_coarse_grid_are_the_true_ones(shape):
    image, truth, kspace = phantom(shape)
    maps = maps_of(kspace)[0]
    assert abs(np.vecdot(maps, truth, axis=0))[image > 0].min() > 0.999
    norms = np.linalg.norm(maps, axis=0)
    np.testing.assert_allclose(norms[norms > 0], 1, atol=1e-5)


def test_two_sets_are_orthonormal():
    maps = maps_of(phantom((70, 61), noise=0.01)[2], sets=2, crop=0)
    np.testing.assert_allclose(np.vecdot(maps[0], maps[1], axis=0), 0, atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(maps, axis=1), 1, atol=1e-5)


@pytest.mark.parametrize(("shape", "brightness"), [((80, 80), 0.03), ((80, 80), 0.01), ((30, 30, 30), 0.02)])
def test_a_faint_object_keeps_its_maps_and_the_background_does_not(shape, brightness):
    *others, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    bright, faint = (np.linalg.norm([*others, x - middle], axis=0) < 0.28 for middle in (-0.45, 0.5))
    truth = phantom(shape, coils=8)[1]
    noise = brightness / 40 * random(np.random.default_rng(0), truth.shape, complex)
    maps = maps_of(fft(truth * (bright + brightness * faint), len(shape)) + noise)[0]
    assert abs(np.vecdot(maps, truth, axis=0))[bright | faint].min() > 0.95
    assert not maps[:, abs(others[0]) > 0.9].any()


@given(st.integers(5, 60), st.sampled_from([(200, 300), (300, 120)]))
def test_the_subspace_is_the_signal_and_the_rest_is_noise(rank, shape):
    rng = np.random.default_rng(rank)
    basis = np.linalg.qr(random(rng, (shape[0], rank), "F"))[0]
    noise = 0.01 * random(rng, shape, "F")
    found, deviation = Subspace(basis @ random(rng, (rank, shape[1]), "F") + noise, window=4).above(1e-3)
    assert rank <= found.shape[1] <= rank + 1
    assert np.linalg.svd(found.conj().T @ basis, compute_uv=False).min() > 0.995
    assert deviation == pytest.approx(noise.std(), 0.03)


@given(st.tuples(*[st.sampled_from([1, 5, 33, 60])] * 3))
def test_vectors_are_interpolated_whatever_their_phases(grid):
    def field(places):
        z, y, x = np.meshgrid(*places, indexing="ij")
        return np.stack([np.cos(z + y), np.sin(z + y) * np.exp(2j * x)], -1).astype("F")

    coarse = field(resampling.coarsened(grid, 20))
    scrambled = coarse * resampling.phase(random(np.random.default_rng(0), (*coarse.shape[:3], 1), "F"))
    fine = np.stack(list(resampling.refined(scrambled, grid)))
    np.testing.assert_allclose(abs(np.vecdot(fine, field(resampling.pixels(grid)))), 1, atol=2e-3)
