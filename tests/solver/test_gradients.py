import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbcs
from tests import dense
from tests.solver.cases import PATCH, SHAPE, phantom, undersampled
from tests.solver.test_theorems import MODELS

pytestmark = pytest.mark.usefixtures("quick_compile")


@pytest.mark.parametrize(
    ("name", "coils", "options"),
    [("A1", 0, {"C": 4.0}), ("A2", 2, {"momentum": 0.3}), ("Union", 0, {"clusters": 2}), ("NonLocal", 0, {})],
)
def test_gradients_agree_with_finite_differences(name, coils, options, float64):
    rng = np.random.default_rng(0)
    mask, target = rng.random(SHAPE) < 0.7, dense.random(rng, SHAPE, complex)
    point = {"nu": np.float64(4), "weights": rng.uniform(0.5, 1.5, SHAPE)}
    point["y"] = dense.random(rng, (coils, *SHAPE) if coils else SHAPE, complex)
    if coils:
        point["maps"] = dense.random(rng, point["y"].shape, complex)

    @jax.jit
    def loss(point):
        op = jaxbcs.Fourier(point["weights"] * mask)
        op = jaxbcs.Sense(op, point["maps"]) if coils else op
        alg = getattr(jaxbcs, name)(**MODELS[name] | options, patch=PATCH, nu=point["nu"])
        state, history = jaxbcs.solve(alg, op, point["y"], 3)
        return jnp.sum(abs(state.x - target) ** 2) + history.objective[-1]

    gradient = jax.jit(jax.grad(loss))(point)
    for key, value in point.items():
        direction = dense.random(rng, value.shape, value.dtype)
        ahead, behind = (float(loss(point | {key: value + h * direction})) for h in (1e-6, -1e-6))
        assert np.sum(gradient[key] * direction).real == pytest.approx(
            (ahead - behind) / 2e-6, rel=1e-4, abs=1e-6
        ), key


@pytest.mark.parametrize(
    "image", [phantom((16, 16)), np.ones((16, 16), "complex64")], ids=["unused rows", "constant"]
)
@pytest.mark.quick
def test_single_precision_gradients_are_finite_for_a_unitary_transform(image):
    kspace, mask = undersampled(image, 2)
    gradient = _gradient(kspace, mask)
    assert np.isfinite(gradient).all() and abs(gradient).max() > 0


@jax.jit
@jax.grad
def _gradient(kspace, mask):
    return jnp.sum(
        jaxbcs.solve(jaxbcs.A2(0.08, patch=4, nu=50), jaxbcs.Fourier(mask), kspace, 3)[0].x.real ** 2
    )
