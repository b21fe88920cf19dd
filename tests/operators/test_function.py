"""An operator from a function. Its laws are tested with the other operators'."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.signal import convolve, convolve2d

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


@pytest.mark.quick
def test_new_arrays_do_not_recompile_but_new_arithmetic_is_never_stale(caplog):
    apply = jax.jit(lambda op, x: op.forward(x))
    apply(as_operator(lambda x: 2 * GAIN * x * 3, SHAPE), X)
    with jax.log_compiles():
        close(apply(as_operator(lambda x: X * x * 3, SHAPE), X), 3 * X * X)
        assert "Compiling" not in caplog.text
        close(apply(as_operator(lambda x: X * x * 4, SHAPE), X), 4 * X * X)
        assert "Compiling" in caplog.text


@pytest.mark.parametrize("side", [4, 128])
@pytest.mark.quick
def test_arrays_that_stay_inside_the_program_are_never_stale(side):
    apply, x = jax.jit(lambda op, x: op.forward(x)), np.ones((side, side), "f")
    for gain in rng.random((2, side, side), "f"):
        inner = jax.jit(lambda _, x, gain=gain: gain * x)
        close(apply(as_operator(partial(jax.lax.fori_loop, 0, 2, inner), x.shape), x), gain**2)


class Plain:
    def __init__(self, gain):
        self.gain = gain

    def forward(self, x):
        return self.gain * x

    adjoint = forward


@pytest.mark.parametrize(
    "build",
    [
        lambda gain: as_operator(lambda x: gain * x, gain.shape),
        lambda gain: as_operator(jax.jit(lambda x: gain * x), gain.shape),
        lambda gain: as_operator(lambda x: jax.jit(lambda x: gain * x)(x[::-1][::-1]), gain.shape),
        lambda gain: as_operator(Plain(gain)),
    ],
    ids=["function", "jitted", "jitted within", "plain class"],
)
@pytest.mark.quick
def test_large_arrays_are_arguments_of_the_program(build):
    gain, x = rng.random((2, 128, 128), "f")
    op, both = build(gain), jax.jit(lambda op, x: op.adjoint(op.forward(x)))
    assert len(jax.export.export(both)(op, x).mlir_module_serialized) < gain.nbytes / 8
    close(both(op, x), gain**2 * x)


def test_a_plain_class_may_use_numpy_on_its_arrays():
    class Sampling(Plain):
        def forward(self, x):
            return x[self.gain > 0.5]

        def adjoint(self, y):
            return jnp.zeros(self.gain.shape).at[np.nonzero(self.gain > 0.5)].set(y)

    gain, x = rng.random((2, 40, 40), "f")
    both = jax.jit(lambda op, x: op.adjoint(op.forward(x)))
    close(both(as_operator(Sampling(gain)), x), x * (gain > 0.5))


KERNEL = rng.standard_normal((3, 4), "f")


@pytest.mark.parametrize(
    ("function", "shape", "by_fft"),
    [
        (lambda x: convolve2d(x, KERNEL, "valid")[1::2, 3::3], (12, 17), True),
        (lambda x: 7 * convolve2d(x, KERNEL, "full"), (9, 10), True),
        (lambda x: convolve(x, KERNEL[..., None], "same"), (9, 10, 3), True),
        (lambda x: convolve2d(jnp.pad(x, 2, "reflect"), KERNEL, "valid"), (9, 10), False),
        (lambda x: convolve2d(x, KERNEL, "same").at[0, 0].multiply(1.01), (9, 10), False),
        (lambda x: convolve2d(x, KERNEL, "same").ravel(), (9, 10), False),
    ],
    ids=["strided", "full", "colour", "mirrored", "one hot pixel", "flat"],
)
def test_a_blur_runs_by_fft_and_what_is_nearly_one_is_left_alone(function, shape, by_fft):
    op, x = as_operator(function, shape), np.random.default_rng(1).standard_normal(shape, "f")
    assert ("stablehlo.fft" in jax.jit(op.forward).lower(x).as_text()) == by_fft
    y, back = jax.jit(lambda x: (y := function(x), jax.linear_transpose(function, x)(y)[0]))(x)
    close(op.forward(x), y)
    close(op.adjoint(y) / abs(back).max(), back / abs(back).max())


def test_blurs_stack_whatever_their_kernels_zeros_and_keep_their_gradient():
    def blur(kernel):
        return as_operator(lambda x: convolve2d(x, kernel, "same"), (9, 10))

    kernels, x = np.stack([KERNEL, np.pad(KERNEL[1:2, 1:3], 1)]), np.ones((2, 9, 10), "f")
    close(
        jaxbcs.Stack([*map(blur, kernels)]).forward(x), jax.vmap(partial(convolve2d, mode="same"))(x, kernels)
    )
    assert (
        jax.jit(jax.grad(lambda kernel: blur(kernel).forward(x[0])[4, 4]))(KERNEL).tolist() == [[1] * 4] * 3
    )


def test_a_real_function_costs_real_arithmetic_and_still_takes_complex_images():
    matrix = A.real
    op = as_operator(lambda x: matrix @ x.ravel(), SHAPE)
    assert "complex" not in jax.jit(lambda op, x: op.adjoint(op.forward(x))).lower(op, X.real).as_text()
    close(op.forward(X), matrix @ X.ravel())


@pytest.mark.parametrize(
    "function",
    [jnp.conj, lambda x: jnp.fft.ifft2(jnp.fft.fft2(x)).real, lambda x: jnp.fft.irfft2(jnp.fft.rfft2(x))],
)
def test_a_function_for_real_images_alone_refuses_complex_data(function):
    op = as_operator(function, SHAPE)
    close(op.adjoint(op.forward(X.real)), X.real)
    for method in (op.forward, op.adjoint):
        with pytest.raises(ValueError, match="real=True"):
            method(X)


@pytest.mark.filterwarnings("ignore:Casting complex")
def test_a_function_that_casts_to_its_arguments_type_keeps_its_imaginary_part():
    close(as_operator(lambda x: GAIN.astype(x.dtype) * x, SHAPE).forward(X.real), GAIN * X.real)


@pytest.mark.quick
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
        (lambda x: 1j * x.conj(), "real=True"),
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
