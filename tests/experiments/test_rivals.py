import jax
import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from experiments.rivals import QUICK, dlmri, sparse_mri, wavelets
from experiments.rivals.ksvd import ksvd, omp
from experiments.rivals.pbdws import best_directions, direction_orders
from jaxbcs import Fourier, Mask, Sense, psnr, sampling
from tests.dense import random
from tests.mri.coil_phantom import phantom

pytestmark = pytest.mark.usefixtures("quick_compile")


def unit_rows(rng, shape, dtype):
    rows = random(rng, shape, dtype)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.mark.parametrize(("method", "coils"), [*((method, False) for method in QUICK), (dlmri, True)])
def test_each_method_beats_zero_filling_and_keeps_to_the_data(method, coils):
    image, maps, _ = phantom((45, 42), coils=2)
    mask = sampling.variable_density(image.shape, 3, centre=6)
    op = Sense(mask, maps) if coils else Fourier(mask)
    y = op.forward(image)
    x = method(op, y, **QUICK[method])
    assert psnr(x, image) > psnr(op.adjoint(y), image) + 1
    assert np.linalg.norm(op.forward(x) - y) < 0.02 * np.linalg.norm(y)


def test_sparse_mri_finds_the_known_minimiser_of_a_denoising_problem():
    stripes = np.repeat([0.0, 1.0], 8) * np.ones((4, 1), np.float32)
    x = sparse_mri(Mask(np.ones((4, 16))), stripes, wavelet=0.0, tv=0.2, levels=1, iterations=300)
    np.testing.assert_allclose(x, 0.05 + 0.9 * stripes, atol=1e-3)  # each side moves by 2 tv / its width


def test_wavelets_agree_with_pywavelets_and_keep_the_norm():
    x = random(np.random.default_rng(0), (16, 24), "f")
    ours = jax.jit(lambda x: wavelets.orthogonal(x, wavelets.DAUBECHIES_4, 1))(x)
    theirs = pywt.ravel_coeffs(pywt.wavedec2(np.roll(x, (-1, -1), (0, 1)), "db2", "periodization", 1))[0]
    np.testing.assert_allclose(np.sort(abs(ours)), np.sort(abs(theirs)), atol=1e-5)
    odd = x[:15, :21]
    for transform in (wavelets.orthogonal, wavelets.undecimated):
        coefficients = jax.jit(lambda x, transform=transform: transform(x, wavelets.HAAR, 3))(odd)
        assert np.linalg.norm(coefficients) == pytest.approx(np.linalg.norm(odd), 1e-5)
    np.testing.assert_allclose(
        wavelets.haar_matrix(16) @ x[:, 0], np.concatenate(pywt.wavedec(x[:, 0], "haar")), atol=1e-5
    )


@given(st.integers(0, 999), st.floats(0.1, 4))
def test_omp_is_the_textbook_algorithm(seed, error):
    rng = np.random.default_rng(seed)
    dictionary, signals = unit_rows(rng, (20, 8), complex), random(rng, (5, 8), complex)
    code = omp(dictionary, signals, 4, error)
    for signal, atoms, weights, found in zip(signals, *code, strict=True):
        chosen, residual = [], signal
        while len(chosen) < 4 and np.linalg.norm(residual) > error:
            chosen.append(abs(dictionary.conj() @ residual).argmax())
            residual = signal - np.linalg.lstsq(dictionary[chosen].T, signal)[0] @ dictionary[chosen]
        assert list(atoms[atoms >= 0]) == chosen
        np.testing.assert_allclose([found, signal - weights @ dictionary[atoms]], [residual] * 2, atol=1e-4)


def test_ksvd_recovers_a_planted_dictionary():
    rng = np.random.default_rng(0)
    truth = unit_rows(rng, (20, 16), "F")
    signals = (random(rng, (800, 2, 1), "F") * truth[rng.integers(20, size=(800, 2))]).sum(axis=1)
    learned = ksvd(unit_rows(rng, (20, 16), "F"), signals, 2, 0.01, 30)
    assert np.mean(abs(truth @ learned.conj().T).max(axis=1) > 0.99) >= 0.8


def test_the_chosen_direction_runs_along_an_edge():
    orders, (v, u) = direction_orders(8), np.indices((8, 8)).reshape(2, -1)
    assert len(np.unique(orders, axis=0)) == 72
    edges = np.array([np.exp(0.5 * (a * u + b * v)) for a, b in ((1, 0.4), (-0.3, 1))], np.float32)
    for edge, order in zip(edges, orders[best_directions(edges, orders)], strict=True):
        assert abs(np.corrcoef(np.log(edge[order]), np.arange(64))[0, 1]) > 0.97
