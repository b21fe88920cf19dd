"""An operator from a function. Its laws are tested with the other operators'."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbcs
from jaxbcs import as_operator
from tests.dense import random

pytestmark = pytest.mark.usefixtures("quick_compile")
rng = np.random.default_rng(0)
SHAPE = (4, 4)
X, GAIN = random(rng, (2, *SHAPE), complex).astype("complex64")
A = random(rng, (10, 16), complex).astype("complex64")


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-4)


@pytest.mark.parametrize("real", [False, True], ids=["any image", "real image"])
@pytest.mark.parametrize("matrix", [A, A.real], ids=["complex matrix", "real matrix"])
@pytest.mark.parametrize("y", [A[:, 0], A[:, 0].real], ids=["complex y", "real y"])
def test_the_adjoint_is_the_conjugate_transpose(real, matrix, y):
    expected = (matrix.conj().T @ y).reshape(SHAPE)
    expected = expected.real if real else expected
    back = as_operator(lambda x: matrix @ x.ravel(), SHAPE, real=real).adjoint(y)
    assert back.dtype == expected.dtype
    close(back, expected)


def test_a_real_image_is_solved_for_from_complex_measurements():
    """Ten complex numbers do not determine 16 complex pixels, but do determine 16 real ones."""
    op = as_operator(lambda x: A @ x.ravel(), SHAPE, real=True)
    state, _ = jaxbcs.solve(jaxbcs.A2(0.5, patch=2, nu=1e4), op, A @ X.real.ravel(), 2)
    assert state.x.dtype == np.float32
    np.testing.assert_allclose(state.x, X.real, atol=0.01)
    with pytest.raises(ValueError, match="for real images"):
        op.forward(X)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jax.lax.fori_loop(0, 3, lambda _, x: x + GAIN * jnp.roll(x, 1), x),
        lambda x: jax.lax.scan(lambda total, row: (total / 2 + row,) * 2, 0 * GAIN[0], x)[1],
        lambda x: jnp.zeros(3, x.dtype).at[np.arange(16) % 3].add(jnp.where(GAIN.real > 0, x, 0).ravel()),
        jaxbcs.Sense(GAIN.real > 0, GAIN[None]).forward,
    ],
    ids=["loop", "scan", "scatter", "operator"],
)
def test_loops_and_indexing_can_be_transposed_both_ways(function):
    op = as_operator(function, SHAPE)
    matrix = jax.jit(jax.vmap(function))(np.eye(16, dtype="complex64").reshape(16, *SHAPE)).reshape(16, -1).T
    gram = jax.jit(jax.linear_transpose(lambda x: op.adjoint(op.forward(x)), X))(X.conj())[0].conj()
    np.testing.assert_allclose(gram.ravel(), matrix.conj().T @ (matrix @ X.ravel()), rtol=1e-4)


def test_new_arrays_do_not_recompile_but_new_arithmetic_is_never_stale(caplog):
    apply = jax.jit(lambda op, x: op.forward(x))
    apply(as_operator(lambda x: 2 * GAIN * x * 3, SHAPE), X)
    with jax.log_compiles():
        close(apply(as_operator(lambda x: X * x * 3, SHAPE), X), 3 * X * X)
        assert "Compiling" not in caplog.text
        close(apply(as_operator(lambda x: X * x * 4, SHAPE), X), 4 * X * X)
        assert "Compiling" in caplog.text
    for gain in (GAIN, X):  # inside a jitted function, an array is part of the program
        close(apply(as_operator(jax.jit(lambda x, gain=gain: gain * x), SHAPE), X), gain * X)


def test_it_is_built_under_vmap_and_stacked():
    def build(gain):
        return as_operator(lambda x: gain * x, SHAPE)

    gains = np.stack([GAIN, X])
    close(jax.jit(jax.vmap(lambda gain: build(gain).adjoint(X)))(gains), gains.conj() * X)
    close(jaxbcs.Stack([build(gain) for gain in gains]).forward(gains), gains**2)
    with pytest.raises(ValueError, match="offset"):
        jax.jit(lambda offset: as_operator(lambda x: x + offset, SHAPE))(X)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x + 1e-6, "offset"),
        (lambda x: x * x, "not linear"),
        (jnp.abs, "Look for abs"),
        (lambda x: x / jnp.linalg.norm(x), "not linear"),
        (lambda x: jnp.where(abs(x) < 100, x, 0), "not linear"),
        (jnp.conj, "real=True"),
        (lambda x: x.real, "real=True"),
        (jnp.fft.rfft2, "real=True"),
        (lambda x: 0 * x, "nothing would be measured"),
        (lambda x: (x, x), "one array"),
        (lambda x: x @ A, r"shape \(4, 4\)"),
        (np.fft.fft2, "jax.numpy"),
    ],
)
def test_what_is_not_a_linear_function_is_refused(function, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_operator(function, SHAPE)
