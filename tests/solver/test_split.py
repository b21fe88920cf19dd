import jax
import numpy as np
import pytest

import jaxbcs
from tests import dense
from tests.solver.cases import PATCH, SHAPE, measured

pytestmark = pytest.mark.usefixtures("quick_compile", "float64")


@pytest.mark.parametrize(("alg", "operator"), [(jaxbcs.A4, "Fourier"), (jaxbcs.A3, "fat")])
def test_the_split_objective_is_that_of_the_two_parts_and_never_rises(alg, operator):
    op, A, y = measured(operator)
    state, history = jaxbcs.solve(alg(0.4, patch=PATCH, nu=5, split=True, momentum=0.8), op, y, 6)
    assert not np.iscomplexobj(state.W) and (np.diff(history.objective) <= 1e-9).all()
    flat, grid = state.x * state.codes.phase.conj(), jaxbcs.patches.PatchGrid(SHAPE, PATCH)
    X = np.concatenate([grid.extract(flat.real), grid.extract(flat.imag)], axis=1)
    assert history.sparsification_error[-1] == pytest.approx(np.sum((state.W @ X - state.B) ** 2))
    assert history.data_misfit[-1] == pytest.approx(5 * np.linalg.norm(A @ state.x.ravel() - y.ravel()) ** 2)


def test_the_misfit_that_is_carried_along_stays_true_under_inexact_updates():
    op, A, y = measured("Sense")
    x = dense.random(np.random.default_rng(0), SHAPE, complex)
    alg = jaxbcs.A4(0.4, patch=PATCH, nu=5, momentum=0.8, cg_iterations=1)
    state, history = jaxbcs.solve(alg, op, y, 30, state=jaxbcs.init(alg, op, y, x=x))
    misfit = np.linalg.norm(A @ jax.device_get(state.x).ravel() - y.ravel()) ** 2
    assert history.data_misfit[-1] == pytest.approx(5 * misfit, 1e-9)
