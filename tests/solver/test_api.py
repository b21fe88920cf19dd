import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxbcs
from tests import dense
from tests.solver.cases import Blur, phantom, undersampled

pytestmark = pytest.mark.usefixtures("quick_compile")

IMAGE = phantom((24, 21))
KSPACE, MASK = undersampled(IMAGE)
OP, ALG = jaxbcs.Fourier(MASK), jaxbcs.A1(0.2, patch=3)


def test_solve_is_a_scan_of_step_and_can_be_resumed():
    alg = jaxbcs.A1(optax.linear_schedule(0.1, 0.3, 3), patch=3, momentum=0.5)
    whole, history = jaxbcs.solve(alg, OP, KSPACE, 4)
    step = jax.jit(lambda state, _: jaxbcs.step(alg, OP, KSPACE, state))
    scanned, _ = jax.lax.scan(step, jaxbcs.init(alg, OP, KSPACE), length=4)
    resumed, _ = jaxbcs.solve(alg, OP, KSPACE, 2, state=jaxbcs.solve(alg, OP, KSPACE, 2)[0])
    np.testing.assert_allclose(scanned.x, whole.x, atol=1e-5)
    np.testing.assert_allclose(resumed.x, whole.x, atol=1e-5)
    np.testing.assert_array_equal(history.nonzeros, np.round(np.linspace(0.1, 0.3, 4) * 9 * IMAGE.size))


def test_the_history_describes_the_states():
    before, _ = jaxbcs.solve(ALG, OP, KSPACE, 2)
    after, history = jaxbcs.solve(
        ALG, OP, KSPACE, 2, state=jaxbcs.step(ALG, OP, KSPACE, before)[0], reference=IMAGE
    )
    X = np.asarray(after.x).ravel()[dense.patch_indices(IMAGE.shape, (3, 3))]
    assert history.sparsification_error[-1] == pytest.approx(
        np.linalg.norm(after.W @ X - after.B) ** 2, rel=1e-4
    )
    assert history.change[-1] == pytest.approx(np.linalg.norm(after.x - after.previous), rel=1e-5)
    assert history.psnr[-1] == pytest.approx(float(jaxbcs.psnr(after.x, IMAGE)))
    assert history.hfen[-1] == pytest.approx(float(jaxbcs.hfen(after.x, IMAGE)), rel=1e-5)
    assert history.psnr[-1] > jaxbcs.psnr(OP.adjoint(KSPACE), IMAGE) + 1


def test_a_frozen_transform_stays_as_given():
    alg, W = dataclasses.replace(ALG, learn=False), dense.dct((3, 3))[::-1].astype("float32")
    state, _ = jaxbcs.solve(alg, OP, KSPACE, 2, state=jaxbcs.init(alg, OP, KSPACE, W=W))
    np.testing.assert_array_equal(state.W, W)


def test_a_tolerance_stops_the_run():
    state, history = jaxbcs.solve(ALG, OP, KSPACE, 80, tolerance=1e-3)
    done = int(state.iteration)
    assert 1 < done < 80 and state.status == jaxbcs.Status.CONVERGED
    assert history.change[done - 1] <= 1e-3 * np.linalg.norm(state.x) < history.change[done - 2]
    assert (history.objective[done:] == history.objective[done - 1]).all()


@pytest.mark.quick
def test_vmap_solves_slices_apart_and_a_failure_stays_in_its_slice():
    weights = jnp.array([0.3, jnp.nan, 0.8])
    x = IMAGE.real
    alg = jaxbcs.A4(0.1, patch=3, nu=20)
    run = lambda op: jaxbcs.solve(alg, op, x, 2, state=jaxbcs.init(alg, Blur(weights[0]), x))  # noqa: E731
    states, history = jax.jit(jax.vmap(run))(Blur(weights))
    assert states.status.tolist() == [jaxbcs.Status.RUNNING, jaxbcs.Status.NOT_FINITE, jaxbcs.Status.RUNNING]
    assert np.isfinite(states.x).all() and states.x.dtype == np.float32
    assert states.B.shape == (3, 9, x.size) and history.objective.shape == (3, 2)
    np.testing.assert_allclose(states.x[2], run(Blur(weights[2]))[0].x, atol=1e-5)


def test_an_operator_that_is_no_pytree_works_and_is_never_stale():
    class Gain:
        factor = 2.0

        def forward(self, x):
            return self.factor * x

        adjoint = forward

    op, alg = Gain(), jaxbcs.A2(1.0, patch=2)
    for op.factor in (2.0, 4.0):
        np.testing.assert_allclose(jaxbcs.init(alg, op, IMAGE).x, IMAGE / op.factor, atol=1e-6)


def test_new_masks_weights_and_schedules_do_not_recompile(caplog):
    jaxbcs.solve(jaxbcs.A1(optax.constant_schedule(0.1), patch=3), OP, KSPACE, 2)
    with jax.log_compiles():
        other = jaxbcs.A1(optax.constant_schedule(0.3), patch=3, nu=7, lambda0=np.float32(2), cg_iterations=3)
        jaxbcs.solve(other, jaxbcs.Fourier(~MASK), KSPACE + 1, 2)
        assert "Compiling" not in caplog.text
        jaxbcs.solve(other, OP, KSPACE, 1)
        assert "Compiling" in caplog.text


def test_the_program_does_not_grow_with_the_iterations():
    def lines(count):
        return len(jax.jit(lambda y: jaxbcs.solve(ALG, OP, y, count)).lower(KSPACE).as_text().splitlines())

    assert lines(3) == lines(3000)


@pytest.mark.parametrize("alg", [ALG, jaxbcs.A4(0.05, patch=3)], ids=["A1", "A4"])
@pytest.mark.parametrize(
    "op", [OP, jaxbcs.Sense(MASK, np.ones((1, *MASK.shape), "complex64"))], ids=["exact", "CG"]
)
@pytest.mark.parametrize("level", [0, 0.7])
def test_zero_data_and_a_constant_image_come_back(alg, op, level):
    x = np.full(MASK.shape, level, "complex64")
    state, history = jaxbcs.solve(alg, op, op.forward(x), 3)
    assert np.isfinite(history.objective).all() and state.status == jaxbcs.Status.RUNNING
    np.testing.assert_allclose(state.x, x, atol=1e-4)


def test_full_sampling_gives_the_image_and_nan_outside_the_mask_is_ignored():
    full = jaxbcs.Fourier(np.ones_like(MASK))
    np.testing.assert_allclose(jaxbcs.solve(ALG, full, full.forward(IMAGE), 2)[0].x, IMAGE, atol=1e-4)
    with_garbage = jaxbcs.solve(ALG, OP, np.where(MASK, KSPACE, np.nan).astype("complex64"), 2)[0]
    np.testing.assert_array_equal(with_garbage.x, jaxbcs.solve(ALG, OP, KSPACE, 2)[0].x)


def test_single_precision_stays_single_beside_double(float64):
    state, history = jaxbcs.solve(jaxbcs.A1(0.2, patch=3, C=3, momentum=0.5), OP, KSPACE, 2)
    assert (state.x.dtype, state.W.dtype, history.objective.dtype) == (np.complex64, np.complex64, np.float32)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxbcs.A1(0), "sparsity must be in"),
        (lambda: jaxbcs.A2(1.5), "sparsity must be in"),
        (lambda: jaxbcs.A2(None), "sparsity must be in"),
        (lambda: jaxbcs.A3(-1.0), "eta must be"),
        (lambda: jaxbcs.A1(0.1, nu=np.nan), "nu must be"),
        (lambda: jaxbcs.A1(0.1, inner=0), "inner must be"),
        (
            lambda: jaxbcs.solve(jaxbcs.A2(optax.linear_schedule(0.5, 2, 3)), OP, KSPACE),
            "sparsity must be in",
        ),
        (lambda: jaxbcs.solve(ALG, OP, np.where(MASK, np.nan, 0)), "y holds .* NaN"),
        (lambda: jaxbcs.solve(ALG, OP, KSPACE[1:]), "y has shape"),
        (lambda: jaxbcs.solve(ALG, MASK, KSPACE), "op must have forward and adjoint"),
        (lambda: jaxbcs.solve(ALG, OP, KSPACE, -1), "iterations must be"),
        (lambda: jaxbcs.solve(ALG, OP, KSPACE, reference=IMAGE.T), "reference has shape"),
        (lambda: jaxbcs.solve(jaxbcs.A1(0.1, patch=22), OP, KSPACE), "patch .* does not fit"),
        (lambda: jaxbcs.init(ALG, OP, KSPACE, W=np.eye(4)), "W has shape"),
        (lambda: jaxbcs.init(ALG, OP, KSPACE, x=IMAGE.T), "x has shape"),
        (lambda: jaxbcs.init(jaxbcs.A4(np.ones(5)), OP, KSPACE), "eta has shape"),
        (lambda: jaxbcs.step(jaxbcs.A1(0.1), OP, KSPACE, jaxbcs.init(ALG, OP, KSPACE)), "state was made"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_default_nu_is_the_papers_only_where_that_is_sound():
    np.testing.assert_allclose(
        *(jaxbcs.solve(a, OP, KSPACE, 2)[0].x for a in (ALG, dataclasses.replace(ALG, nu=1e6))), atol=1e-5
    )
    ramp = np.broadcast_to(np.linspace(0.5, 1, MASK.shape[1]), MASK.shape)
    op = jaxbcs.Sense(MASK, 100 * np.stack([np.cos(ramp), np.sin(ramp)]).astype("complex64"))
    y = op.forward(IMAGE) + 2 * dense.random(np.random.default_rng(0), (2, *MASK.shape), "complex64")
    sound, papers = (
        jaxbcs.psnr(jaxbcs.solve(dataclasses.replace(ALG, nu=nu), op, y, 2)[0].x, IMAGE) for nu in (None, 1e6)
    )
    assert sound > papers + 6
