import finufft
import jax
import numpy as np
import pytest

from jaxbcs import Fourier, NonCartesian, conjugate_gradient
from tests.dense import random

pytestmark = pytest.mark.usefixtures("quick_compile")


def error(actual, expected):
    return np.linalg.norm(np.asarray(actual) - expected) / np.linalg.norm(expected)


def pixels(shape):
    return np.argwhere(np.ones(shape)) - np.array(shape) // 2


def spokes(count, size):
    directions = np.exp(1j * np.pi * np.arange(count) / count)
    k = np.outer(directions, np.arange(-size, size) / 2 + 0.25).ravel()
    return np.stack([k.imag, k.real], -1)


@pytest.mark.parametrize(("shape", "dtype", "bound"), [((9, 2), "D", 1e-10), ((5, 6, 7), "F", 1e-5)])
def test_against_the_direct_sum(shape, dtype, bound, float64):
    rng = np.random.default_rng(0)
    k, x = (rng.random((401, len(shape))) - 0.5) * shape, random(rng, shape, dtype)
    A = np.exp(-2j * np.pi * (k / shape) @ pixels(shape).T) / np.sqrt(x.size)
    op, y = NonCartesian(k, shape), A @ x.ravel()
    assert error(op.forward(x), y) < bound
    assert error(op.adjoint(y.astype(dtype)).ravel(), A.conj().T @ y) < bound
    assert error(op.normal(x).ravel(), A.conj().T @ y) < bound


def test_against_finufft_at_full_size():
    rng, shape = np.random.default_rng(0), (255, 230)
    k, x = ((rng.random((20_001, 2)) - 0.5) * shape).astype("f"), random(rng, shape, "F")
    angles = np.ascontiguousarray(2 * np.pi * k.T.astype(float) / np.array(shape)[:, None])
    y = finufft.nufft2d2(*angles, x.astype(complex), eps=1e-12, nthreads=1) / np.sqrt(x.size)
    back = finufft.nufft2d1(*angles, y, shape, eps=1e-12, nthreads=1) / np.sqrt(x.size)
    op = NonCartesian(k, shape)
    assert max(error(op.forward(x), y), error(op.adjoint(y), back), error(op.normal(x), back)) < 1e-5


@pytest.mark.parametrize("shape", [(31, 33), (30, 34)])
def test_on_the_grid_it_is_fourier(shape):
    x, op = random(np.random.default_rng(0), shape, "F"), NonCartesian(pixels(shape), shape)
    y = op.forward(x)
    assert error(y, np.ravel(Fourier(np.ones(shape)).forward(x))) < 1e-5
    assert error(op.estimate(y), x) < 0.01


@pytest.mark.parametrize("given_density", [False, True])
def test_the_estimate_has_the_true_scale(given_density):
    k, x = spokes(60, 32), np.exp(-np.sum(pixels((32, 32)) ** 2, 1) / 30).reshape(32, 32)
    op = NonCartesian(k, x.shape, 1e-7 * np.hypot(*k.T) if given_density else None)
    assert error(op.estimate(op.forward(x)), x) < 0.06


def test_the_preconditioner_speeds_up_conjugate_gradients():
    op, x = NonCartesian(spokes(60, 32), (32, 32)), random(np.random.default_rng(0), (32, 32), "F")

    @jax.jit
    def errors():
        rough, b = op.preconditioner(), op.normal(x) + x
        inverses = (lambda r: r, rough._replace(values=1 / (rough.values + 1)))
        return [
            conjugate_gradient(lambda v: op.normal(v) + v, b, iterations=5, preconditioner=M)
            for M in inverses
        ]

    plain, preconditioned = (error(solution, x) for solution in errors())
    assert preconditioned < plain / 4
