"""Every algorithm with every operator, against explicit matrices in double precision."""

import numpy as np
import pytest

import jaxbcs
from tests import dense
from tests.solver.cases import ALGORITHMS, PATCH, SHAPE, measured

pytestmark = pytest.mark.usefixtures("float64", "quick_compile")


def compare(name, op, A, y, shape=SHAPE, patch=PATCH, inner=1, **settings):
    settings = ALGORITHMS[name] | {"nu": 5.0} | settings
    alg = getattr(jaxbcs, name)(patch=patch, inner=inner, **settings)
    x = (A.conj().T @ y.ravel()).reshape(shape)
    x *= min(1, settings.get("C", np.inf) / np.linalg.norm(x))
    state, history = jaxbcs.solve(alg, op, y, 3, state=jaxbcs.init(alg, op, y, x=x))
    problem = dense.Problem(A, y.ravel(), shape, patch, **settings)
    W, B, x = problem.solve(dense.dct(patch), x.ravel(), 3, inner)
    for ours, theirs in ((state.W, W), (state.B, B), (state.x.ravel(), x)):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)
    assert history.objective[-1] == pytest.approx(problem.objective(W, B, x), abs=1e-8)
    assert history.nonzeros[-1] == np.count_nonzero(B)
    assert history.condition[-1] == pytest.approx(np.linalg.cond(W))
    return np.linalg.norm(x)


@pytest.mark.parametrize("operator", ["Fourier", "Mask", "fat", "square", "tall", "Convolution", "Sense"])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_with_the_bound_slack_and_active(name, operator):
    free = compare(name, *measured(operator), C=1e3)
    assert compare(name, *measured(operator), C=0.7 * free) == pytest.approx(0.7 * free)


@pytest.mark.parametrize(
    ("name", "operator", "shape", "settings"),
    [
        ("A1", "Fourier", SHAPE, {"stride": 2, "inner": 2}),
        ("A4", "Mask", SHAPE, {"stride": (2, 2), "eta": 0.2}),
        ("A4", "own", SHAPE, {"eta": np.linspace(0.1, 0.8, 42)}),
        ("A3", "Fourier", (3, 5, 4), {"patch": (2, 2, 2)}),
        ("A1", "Fourier", (3, 5, 4), {}),
        ("A2", "Fourier", (3, 3, 4, 3), {"patch": (2, 1, 2, 2), "stride": (2, 1, 1, 1)}),
    ],
    ids=["stride and inner", "uneven cover", "eta per patch", "3-D", "joint", "4-D"],
)
def test_options(name, operator, shape, settings):
    compare(name, *measured(operator, shape=shape), shape, **settings)


def test_a_union_codes_and_learns_each_cluster_apart():
    shape, eta = (12, 11), 0.5
    op, A, y = measured("Fourier", shape=shape)
    alg = jaxbcs.Union(eta, patch=(2, 2), clusters=2, nu=5.0)
    before = jaxbcs.init(alg, op, y)
    after, _ = jaxbcs.step(alg, op, y, before)
    problem = dense.Problem(A, y.ravel(), shape, (2, 2), 5.0, eta=eta)
    x = np.asarray(before.x).ravel()
    W = np.stack([problem.transform(before.B * (before.labels.ravel() == k), x) for k in range(2)])
    Z = W @ x[problem.indices]
    costs = np.minimum(abs(Z) ** 2, eta**2).sum(1)
    np.testing.assert_allclose(after.W, W, atol=1e-8)
    np.testing.assert_allclose(np.choose(after.labels.ravel(), costs), costs.min(0), atol=1e-12)
    np.testing.assert_allclose(after.B, np.choose(after.labels.ravel(), Z * (abs(Z) >= eta)), atol=1e-8)
    patches = np.einsum("jri,rj->ij", W[after.labels.ravel()].conj(), after.B)
    np.testing.assert_allclose(after.x.ravel(), problem.image(np.eye(4), patches), atol=1e-8)
