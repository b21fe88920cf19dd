"""Which samples are set aside for cross-validation, and what the images gain where none can vouch."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxbcs
from jaxbcs.tuning.task import Hints, survey
from jaxbcs.tuning.validation import validation_samples
from tests import dense
from tests.solver.cases import phantom

pytestmark = pytest.mark.usefixtures("quick_compile")


@jax.jit
def held_out(op, image):
    y = op.forward(image)
    return validation_samples(survey(op, y, Hints(), True)) | np.zeros(y.shape, bool)


@given(st.integers(0, 99), st.booleans(), st.integers(0, 20))
def test_lines_are_held_out_whole_and_never_at_the_centre(seed, transposed, missing_echo):
    lines = np.random.default_rng(seed).random(96) < 0.4
    lines[44:52] = True
    mask = (np.arange(96) >= missing_echo)[:, None] & lines
    turn = np.transpose if transposed else np.asarray
    held = turn(held_out(jaxbcs.Fourier(turn(mask)), phantom((96, 96))))
    assert 0.03 < held.sum() / mask.sum() < 0.15
    np.testing.assert_array_equal(held, mask & held.any(0))
    assert not held[:, 47:50].any()


def test_oversampled_spokes_are_held_out_in_runs_but_for_the_centre():
    turns = (np.exp(1j * np.pi * np.arange(33) / 33)[:, None] * np.arange(-64, 64) / 2).ravel()
    op = jaxbcs.NonCartesian(np.stack([turns.imag, turns.real], -1), (64, 64))
    held = np.asarray(held_out(op, phantom((64, 64))))
    assert 0.05 < held.mean() < 0.15 and not held[abs(turns) < 3].any()
    assert held.sum() / np.count_nonzero(held[1:] & ~held[:-1]) > 15


def test_the_phase_constraint_fills_what_partial_fourier_leaves_out():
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
