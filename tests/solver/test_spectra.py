"""The matrix functions of the kernel and of accelerators, against NumPy's decompositions."""

import jax
import numpy as np
import pytest

from jaxbcs.kernel import build
from jaxbcs.patches import native
from jaxbcs.priors import batched, spectra
from jaxbcs.priors.transforms import WellConditioned
from tests import dense

pytestmark = pytest.mark.usefixtures("quick_compile")


def awkward_matrices(n, dtype):
    random = dense.random(np.random.default_rng(0), (3, n, n), dtype)
    U, V = np.linalg.qr(random[1:])[0]
    graded, few = U * np.geomspace(1, 1e-9, n) @ V, U[:, : n // 3] @ random[0, : n // 3]
    singular = [few, np.ones((n, n)), np.diag(np.arange(n)), np.eye(n, k=1), np.zeros((n, n))]
    return np.stack([random[0], 1e25 * random[0], 1e-25 * random[0], U, graded, *singular]).astype(dtype)


@pytest.mark.parametrize(("n", "dtype"), [(1, "complex64"), (7, "float32"), (72, "complex64")])
@pytest.mark.parametrize("polar", [native.polar, batched.polar], ids=["native", "products"])
def test_the_polar_factor_is_the_nearest_unitary_matrix_at_any_rank(polar, n, dtype):
    if polar is native.polar and build.load():
        pytest.skip(build.load())
    matrices = awkward_matrices(n, dtype)
    *factors, spoilt = np.asarray(jax.jit(polar)(np.concatenate([matrices, np.nan * matrices[:1]])))
    assert np.isnan(spoilt).all()
    for Q, matrix in zip(factors, matrices.astype(complex), strict=True):
        np.testing.assert_allclose(Q.conj().T @ Q, np.eye(n), atol=3e-6)
        assert np.vdot(Q, matrix).real >= (1 - 3e-6) * np.linalg.norm(matrix, "nuc")
    U, _, Vh = np.linalg.svd(matrices[0].astype(complex))
    np.testing.assert_allclose(factors[:3], [U @ Vh] * 3, atol=1e-4)


def test_an_accelerator_updates_a_transform_as_a_cpu_does(monkeypatch, float64):
    X, B = dense.random(np.random.default_rng(0), (2, 1, 6, 40), complex)

    def figures(platform):
        def update(X, B):
            rule, W = WellConditioned(3.0), np.eye(6, dtype=complex)[None]
            W = rule.update(W, X @ B.conj().mT, lambda: X @ X.conj().mT)[0]
            return W, rule.penalty(W), spectra.condition(W)

        monkeypatch.setattr(jax, "default_backend", lambda: platform)
        program = jax.jit(update).lower(X, B)
        assert ("gesdd" in program.as_text()) == ("heevd" in program.as_text()) == (platform == "cpu")
        return program.compile()(X, B)

    monkeypatch.setenv("JAXBCS_BACKEND", "local")
    (W, penalty, condition), expected = figures("gpu"), figures("cpu")
    np.testing.assert_allclose(W, expected[0], atol=1e-12)
    assert penalty == pytest.approx(3 * (np.linalg.norm(W) ** 2 / 2 - np.linalg.slogdet(W)[1] - 3), rel=1e-12)
    assert condition == pytest.approx(np.linalg.cond(W), rel=1e-5)
