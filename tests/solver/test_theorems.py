"""What the paper proves, as properties of seeded random problems."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxbcs
from tests import dense
from tests.solver.cases import ALGORITHMS, PATCH, SHAPE, measured

MODELS = ALGORITHMS | {
    "Union": {"eta": 0.4, "clusters": 3, "recluster": 2},
    "NonLocal": {"eta": 1.5, "stride": 2, "group": 4, "radius": 2},
}


pytestmark = pytest.mark.usefixtures("quick_compile")


@pytest.mark.parametrize(("operator", "momentum"), [("Fourier", None), ("fat", 0.95)])
@pytest.mark.parametrize("name", MODELS)
@given(seed=st.integers(0, 2**16), nu=st.floats(0.1, 1e4), C=st.floats(2, 20))
def test_the_objective_never_rises_from_any_start(name, operator, momentum, seed, nu, C):
    with jax.enable_x64():
        op, _, y = measured(operator, seed % 3)
        rng = np.random.default_rng(seed)
        alg = getattr(jaxbcs, name)(**MODELS[name], patch=PATCH, nu=nu, C=C, momentum=momentum)
        W = None if name == "NonLocal" else dense.random(rng, (6, 6), complex)
        start = jaxbcs.init(alg, op, y, x=3 * dense.random(rng, SHAPE, complex), W=W)
        state, history = jaxbcs.solve(alg, op, y, 25, state=start)
        objective = np.append(start.terms.objective, history.objective)
        assert (np.diff(objective) <= 1e-10 * objective[1:]).all()
        assert objective[-1] < objective[0]
        assert np.linalg.norm(state.x) <= C * (1 + 1e-12)


@pytest.mark.parametrize("name", ALGORITHMS)
@given(seed=st.integers(0, 2**16))
def test_the_images_converge_to_a_partial_minimiser(name, seed):
    with jax.enable_x64():
        op, A, y = measured("Fourier", seed)
        settings = ALGORITHMS[name] | {"nu": 5.0} | ({"sparsity": 0.35} if name < "A3" else {"eta": 1.0})
        state, history = jaxbcs.solve(
            getattr(jaxbcs, name)(**settings, patch=PATCH), op, y, 3000, tolerance=1e-9
        )
        problem = dense.Problem(A, y.ravel(), SHAPE, PATCH, **settings)
        W, B, x = np.asarray(state.W), np.asarray(state.B), np.asarray(state.x).ravel()
        assert history.change[-1] < 1e-5 * history.change[0]
        for best in (
            (problem.transform(B, x), B, x),
            (W, problem.code(W, x), x),
            (W, B, problem.image(W, B)),
        ):
            assert problem.objective(W, B, x) == pytest.approx(problem.objective(*best), rel=1e-8)


@pytest.mark.parametrize("name", ALGORITHMS)
@given(seed=st.integers(0, 2**16))
def test_an_exactly_sparse_image_is_a_fixed_point(name, seed):
    """Proposition 1: blocks are sparse in the Haar transform, which the 2x2 DCT is."""
    with jax.enable_x64():
        rng = np.random.default_rng(seed)
        x = np.kron(rng.integers(1, 9, (3, 3)) + 1j * rng.integers(1, 9, (3, 3)), np.ones((4, 3)))
        op = jaxbcs.Fourier(jaxbcs.sampling.variable_density(x.shape, 2, seed=seed))
        used = np.mean(abs(dense.dct((2, 2)) @ x.ravel()[dense.patch_indices(x.shape, (2, 2))]) > 1e-9)
        alg = getattr(jaxbcs, name)(used if name < "A3" else 0.1, patch=2, nu=10.0)
        y = op.forward(x)
        state, history = jaxbcs.solve(alg, op, y, 4, state=jaxbcs.init(alg, op, y, x=x))
        np.testing.assert_allclose(state.x, x, atol=1e-7)
        np.testing.assert_allclose(history.objective, history.sparsity_penalty, atol=1e-9)


def test_the_safeguard_drops_a_step_that_overshoots(float64):
    op, _, y = measured("Fourier")
    _, history = jaxbcs.solve(jaxbcs.A2(0.3, patch=PATCH, momentum=0.99), op, y, 60)
    dropped = np.flatnonzero(history.restarted[:-1])
    assert len(dropped)
    np.testing.assert_array_equal(history.objective[dropped], history.objective[dropped - 1])
    assert not history.restarted[dropped + 1].any()
