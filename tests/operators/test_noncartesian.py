import re

import finufft
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbcs import Fourier, NonCartesian, Sense, conjugate_gradient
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


@pytest.fixture(params=["auto", "xla", "accelerator"])
def backend(request, monkeypatch):
    """The last is the program for an accelerator, run on the CPU."""
    monkeypatch.setenv("JAXBCS_BACKEND", request.param.replace("accelerator", "local"))
    if request.param == "accelerator":
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    jax.clear_caches()
    yield
    jax.clear_caches()


def check_against_the_direct_sum(k, shape):
    """Checks frames of positions, with two images for each and some samples left out."""
    rng = np.random.default_rng(0)
    x, mask = random(rng, (2, len(k), *shape), "F"), rng.random(k.shape[:2]) < 0.9
    A = mask[..., None] * np.exp(-2j * np.pi * (k / shape) @ pixels(shape).T) / np.sqrt(np.prod(shape))
    y = np.einsum("fsp,cfp->cfs", A, x.reshape(2, len(k), -1))
    back = np.einsum("fsp,cfs->cfp", A.conj(), y).reshape(x.shape)
    op = NonCartesian(k, shape, mask=mask)
    actual = jax.jit(lambda op: (op.forward(x), op.adjoint(y.astype("F")), op.normal(x)))(op)
    assert max(map(error, actual, (y, back, back))) < 1e-5
    return op


@settings(max_examples=4)
@given(st.lists(st.integers(1, 19), min_size=1, max_size=3))
def test_native_transforms_of_any_shape(shape):
    positions = (np.random.default_rng(1).random((2, 75, len(shape))) - 0.5) * shape
    check_against_the_direct_sum(positions, tuple(shape))


@pytest.mark.parametrize("axis", [0, 2])
def test_a_stack_of_stars_has_a_plain_fft_along_the_stack(axis, backend):
    rng, shape = np.random.default_rng(0), np.roll([7, 8, 8], axis)
    planes = rng.choice([-3, -2, 0, 1, 3], (2, 12, 1)) + np.zeros(
        16
    )  # each frame and plane has its own spokes
    k = np.exp(2j * np.pi * rng.random((2, 12, 1))) * (np.arange(-8, 8) / 2)
    stars = np.roll(np.stack([planes / 7 * np.float32(7), k.imag, k.real], -1), axis, -1).reshape(2, -1, 3)
    op = check_against_the_direct_sum(stars, tuple(shape))
    assert op.spectrum.shape[1:] == tuple(np.roll([7, 16, 16], axis))


@pytest.mark.parametrize(("frames", "samples", "shape"), [(300, 2000, (64, 64)), (1, 10**6, (96, 96, 96))])
def test_an_accelerator_gets_few_steps_and_no_windows(frames, samples, shape, monkeypatch):
    def both(k, x):
        op = NonCartesian(k, shape)
        return op.adjoint(op.forward(x))

    k, x = (
        jax.ShapeDtypeStruct((frames, samples, len(shape)), "f"),
        jax.ShapeDtypeStruct((frames, *shape), "F"),
    )
    text = jax.export.export(jax.jit(both), platforms=["tpu"])(k, x).mlir_module()
    starts = re.findall(r"(?:start_index_map|scatter_dims_to_operand_dims) = \[(.*?)\]", text)
    assert starts and not [axes for axes in starts if "," in axes]
    monkeypatch.setenv("JAXBCS_BACKEND", "local")
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    jax.clear_caches()
    lengths = re.findall(r"\blength=(\d+)", str(jax.make_jaxpr(both)(k, x)))
    jax.clear_caches()
    assert 1 < max(map(int, lengths)) < 100


def test_a_single_precision_trajectory_serves_each_precision_in_its_own(float64):
    k, x = spokes(5, 6).astype("f"), random(np.random.default_rng(0), (6, 6), "D")
    single = jax.jit(lambda k, x: NonCartesian(k, x.shape).normal(x)).lower(k, x.astype("F")).as_text()
    assert "complex<f64>" not in single
    A = np.exp(-2j * np.pi * (k.astype(float) / 6) @ pixels(x.shape).T) / 6
    op = Sense(NonCartesian(k, x.shape), np.ones((1, 6, 6)))
    assert error(jax.jit(op.normal)(x).ravel(), A.conj().T @ A @ x.ravel()) < 1e-10


def test_the_estimate_of_a_stack_has_the_true_scale():
    k = np.array([(z, *point) for z in range(-3, 3) for point in spokes(40, 20)])
    x = np.exp(-np.sum(pixels((6, 20, 20)) ** 2, 1) / 12).reshape(6, 20, 20)
    op = NonCartesian(k, x.shape)
    assert error(op.estimate(op.forward(x)), x) < 0.06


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
