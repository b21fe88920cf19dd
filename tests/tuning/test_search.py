"""The search's parts: what is held out, how it is judged, and what is said of it."""

import numpy as np
import pytest
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

import jaxbcs
from jaxbcs.mri import tasks
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.tuning import descent, holdout, search
from tests import dense
from tests.solver.cases import phantom

pytestmark = pytest.mark.usefixtures("quick_compile")

IMAGE = phantom()


def held_out(scan):
    return np.broadcast_to(holdout.choose(scan.mask[0], tasks._units(scan)), scan.mask.shape[1:])


@given(st.integers(0, 99), st.booleans(), st.integers(0, 20))
def test_lines_are_held_out_whole_and_never_at_the_centre(seed, transposed, missing_echo):
    lines = np.random.default_rng(seed).random(96) < 0.4
    lines[44:52] = True
    mask = (np.arange(64) >= missing_echo)[:, None] & lines
    kspace = dense.random(np.random.default_rng(0), mask.shape, "F")
    turn = np.transpose if transposed else np.asarray
    held = turn(held_out(as_scan(turn(kspace), turn(mask), centre="middle", domain="kspace"))[0, 0])
    assert 0.03 < held.sum() / mask.sum() < 0.15
    np.testing.assert_array_equal(held, mask & held.any(0))
    assert not held[:, 47:50].any()


def test_spokes_are_held_out_whole_but_for_the_centre():
    turns = np.exp(1j * np.pi * np.arange(33) / 33)[:, None] * np.arange(-32, 32) / 2
    held = held_out(as_scan(np.ones(turns.shape, "F"), trajectory=turns, image_shape=(32, 32))).reshape(
        33, 64
    )
    assert held.any(1).sum() == 5 and not held[:, 30:35].any()
    assert held[held.any(1)][:, abs(turns[0]) > 4].all()


@given(st.floats(-0.5, 0.5), st.floats(0.1, 10))
def test_the_vertex_is_that_of_the_parabola(least, bend):
    assert search._vertex([1 + bend * (step - least) ** 2 for step in (-1, 0, 1)]) == pytest.approx(least)


@pytest.mark.parametrize("noise", [0.04, 0.15])
def test_denoising_matches_one_step_that_is_told_the_noise(noise):
    image = np.asarray(jaxbcs.io.demo_image(), np.float32).reshape(128, 2, 128, 2).mean((1, 3))
    image /= image.max()
    noisy = image + noise * np.random.default_rng(0).standard_normal(image.shape, np.float32)
    op = jaxbcs.Mask(np.ones(image.shape, bool))
    told = jaxbcs.solve(jaxbcs.A4(2.8 * noise, nu=1), op, noisy, 1)[0].x
    assert jaxbcs.psnr(jaxbcs.reconstruct(noisy, op=op).image, image) > jaxbcs.psnr(told, image) - 0.3


def test_the_smooth_phase_fills_what_partial_fourier_leaves_out():
    head = np.asarray(jaxbcs.io.demo_image(), "f").reshape(64, 4, 64, 4).mean((1, 3))[8:56, 8:48]
    image = (head / head.max() * np.exp(1j * np.linspace(-0.5, 0.5, 40))).astype("F")
    mask = np.broadcast_to(np.arange(40) >= 16, image.shape)
    kspace = jaxbcs.Fourier(mask).forward(
        image + dense.random(np.random.default_rng(0), image.shape, "F") / 500
    )
    result = jaxbcs.reconstruct(kspace, mask)
    unaided = jaxbcs.reconstruct(kspace, mask, transform=np.asarray(result.transform, "F"))
    assert result.settings["split"] and not unaided.settings["split"]
    assert jaxbcs.psnr(result.image, image) > jaxbcs.psnr(unaided.image, image) + 3


def test_a_search_that_runs_out_of_range_says_so(monkeypatch):
    """So noisy an image wants a far higher threshold than the first."""
    monkeypatch.setattr(search, "MOST_STEPS", 1)
    monkeypatch.setattr(descent, "WARM_UP", (0.06,))
    noisy = abs(IMAGE) + 0.1 * np.random.default_rng(0).standard_normal(IMAGE.shape, np.float32)
    with pytest.warns(UserWarning, match="end of its range"):
        result = jaxbcs.reconstruct(noisy, op=jaxbcs.Mask(np.ones(IMAGE.shape, bool)))
    assert "end of its range" in result.fits[0].status


def test_an_image_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(descent, "SETTLED", 1e-9)
    mask = jaxbcs.sampling.variable_density(IMAGE.shape, 3)
    with pytest.warns(UserWarning, match="had not converged"):
        jaxbcs.reconstruct(jaxbcs.Fourier(mask).forward(IMAGE), mask, sparsity=0.05)


def test_another_librarys_operator_takes_an_image_shape():
    image, matrix = abs(phantom((24, 24))), dense.random(np.random.default_rng(0), (300, 576), "float32")
    y = matrix @ image.ravel()
    foreign = jaxbcs.reconstruct(y, op=scipy.sparse.linalg.aslinearoperator(matrix), image_shape=(24, 24))
    assert jaxbcs.psnr(foreign.image, image) > jaxbcs.psnr(foreign.zero_filled, image) + 10
