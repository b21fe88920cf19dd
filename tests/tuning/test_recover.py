"""`recover` as a function of JAX: on one small scan, so that few programs are compiled."""

import jax
import numpy as np
import pytest

import jaxbcs
from jaxbcs import Outcome
from tests.solver.cases import phantom, undersampled

pytestmark = pytest.mark.usefixtures("quick_compile")

IMAGE = phantom()
KSPACE, MASK = undersampled(IMAGE, noise=0.01)
OP = jaxbcs.Fourier(MASK)


@pytest.mark.quick
def test_one_bad_problem_spoils_no_other_of_a_batch():
    batch = np.stack([KSPACE, 2.0**-30 * KSPACE, np.where(MASK, np.nan, KSPACE), 0 * KSPACE])
    program = jax.jit(jax.vmap(jaxbcs.recover, (None, 0))).lower(OP, batch)
    assert "callback" not in program.as_text()
    solutions = program.compile()(OP, batch)
    assert solutions.status.tolist() == [Outcome.OK, Outcome.OK, Outcome.NOT_FINITE, Outcome.OK]
    plain, tiny, poisoned, empty = np.asarray(solutions.image)
    assert jaxbcs.psnr(plain, IMAGE) > jaxbcs.psnr(OP.adjoint(KSPACE), IMAGE) + 3
    np.testing.assert_allclose(2.0**30 * tiny, plain, atol=1e-6)
    assert np.isnan(poisoned).all() and not empty.any()


def test_a_choice_repeats_the_image_in_both_layers_and_suits_the_next_scan():
    first = jaxbcs.reconstruct(KSPACE, MASK)
    again = jaxbcs.reconstruct(KSPACE, MASK, choice=first.choice)
    assert again.settings["search_iterations"] == 0 < first.settings["search_iterations"]
    np.testing.assert_array_equal(again.image, first.image)
    pure = jaxbcs.recover(OP, KSPACE, choice=first.choice).image
    assert np.linalg.norm(pure - first.image) < 0.005 * np.linalg.norm(first.image)

    other = phantom(seed=1)
    kspace = 1000 * undersampled(other, noise=0.01)[0]
    held, searched = (jaxbcs.reconstruct(kspace, MASK, choice=each).image for each in (first.choice, None))
    assert jaxbcs.psnr(held, 1000 * other) > jaxbcs.psnr(searched, 1000 * other) - 1


def test_the_gradient_with_a_held_choice_obeys_eulers_identity():
    """The image scales with y, so for its energy E the product of y and dE/dy is 2 E."""
    op = jaxbcs.Mask(np.random.default_rng(0).random((12, 12)) < 0.6)
    y, prior = op.forward(abs(phantom((12, 12)))), jaxbcs.A4(1, patch=2)
    steps = np.pad(np.float32([[0.2, 0.1, 0.05]]), [(0, 0), (0, 61)])
    choice = jaxbcs.Choice(steps, 10 * steps, 1.0 * (steps > 0), 0.01, 0.0, 1.0)
    energy, slope = jax.jit(
        jax.value_and_grad(lambda y: (jaxbcs.recover(op, y, choice=choice, prior=prior).image ** 2).sum())
    )(y)
    assert np.vdot(slope, y) == pytest.approx(2 * float(energy), rel=0.01)
    assert not np.allclose(slope, 2 * y, atol=0.05)  # which zero filling would give


def test_a_batch_on_an_accelerator_stops_with_its_longest_descent(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    op, calls = jaxbcs.Mask(np.tri(9, 11, dtype=bool)), []
    y = op.forward(abs(phantom((9, 11))))
    steps = np.pad(np.float32([[[0.2, 0.1, 0.05]], [[0.4, 0, 0]]]), [(0, 0), (0, 0), (0, 61)])

    def shrink(x, sigma):
        jax.debug.callback(calls.append, sigma)
        return x / (1 + sigma)

    def image(steps):
        choice = jaxbcs.Choice(steps, 10 * steps, 1.0 * (steps > 0), 0.01, 0.0, 1.0)
        return jaxbcs.recover(op, y, choice=choice, prior=shrink).image

    alone = np.stack([image(each) for each in steps])
    jax.effects_barrier()
    per_step = len(calls) // 4
    calls.clear()
    np.testing.assert_allclose(jax.vmap(image)(steps), alone, atol=1e-5)
    jax.effects_barrier()
    assert 0 < len(calls) <= 2 * 3 * per_step


def test_a_soft_threshold_has_the_derivative_of_finite_differences(float64):
    op, image = jaxbcs.Mask(np.ones((12, 10), bool)), abs(phantom((12, 10))).astype(float)
    y = image + 0.1 * np.random.default_rng(0).standard_normal(image.shape)

    @jax.jit
    @jax.value_and_grad
    def error(eta):
        return ((jaxbcs.solve(jaxbcs.A4(eta, soft=True, patch=2, nu=1), op, y, 2)[0].x - image) ** 2).sum()

    slope = (error(0.02 + 1e-7)[0] - error(0.02 - 1e-7)[0]) / 2e-7
    assert slope < 0 and float(error(0.02)[1]) == pytest.approx(float(slope), rel=1e-4)


REAL = {"op": jaxbcs.Mask(MASK), "y": abs(IMAGE)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"preset": "fast"}, "preset must be one of"),
        ({"preset": "paper", "error_map": True}, "error_map cannot be given"),
        ({"y": KSPACE[1:]}, r"\(47, 40\)"),
        ({"y": KSPACE[:0]}, "y is empty"),
        ({"y": 1e60 * KSPACE.astype(complex)}, "beyond the range"),
        ({"bounds": (0, None)}, "bounds need a real image"),
        (REAL | {"bounds": (1, 0)}, "least, greatest"),
        (REAL | {"bounds": 0}, "two numbers"),
        ({"channel_axis": 2}, "channel_axis is 2"),
        ({"noise": "gauss"}, "noise must be"),
        ({"noise": "poisson"}, "needs counts"),
        ({"noise": -1.0}, "real and positive"),
        ({"noise": np.ones(7)}, r"noise of shape \(7,\)"),
        ({"x0": IMAGE.T}, "x0 is complex64 of shape"),
        ({"prior": jaxbcs.A1(0.1)}, "an algorithm with an eta"),
        ({"prior": lambda x, sigma: x[1:]}, "prior must return an image"),
        ({"prior": jaxbcs.denoise, "preset": "best"}, "leave the preset out"),
        ({"choice": {"eta": 0.1}}, "choice must be"),
        ({"choice": jaxbcs.Choice(*np.ones((3, 9, 48)), 0, 0, 1)}, "same preset"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jaxbcs.recover(**{"op": OP, "y": KSPACE} | arguments)
