"""One set of laws, on every operator. The matrix of `forward` is the witness for all else."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import csr_array

from jaxbcs import (
    Convolution,
    Dense,
    Fourier,
    Mask,
    NonCartesian,
    Sense,
    Stack,
    Tomography,
    as_operator,
    check_adjoint,
    join,
)
from jaxbcs.operators.protocol import normal
from tests.dense import random

rng = np.random.default_rng(0)
SHAPE = (5, 6)
MASKS = rng.random((2, *SHAPE)) < 0.6
WEIGHTS = MASKS[0] * rng.random(SHAPE)
MAPS = random(rng, (2, 3, *SHAPE), complex)
POSITIONS = (rng.random((2, 17, 2)) - 0.5) * SHAPE

CASES = {  # how to build it, and the image's shape
    "fourier": (lambda: Fourier(MASKS[0]), SHAPE),
    "weighted fourier": (lambda: Fourier(WEIGHTS), SHAPE),
    "fourier lines per frame": (lambda: Fourier(MASKS[..., :1], ndim=2), (2, *SHAPE)),
    "mask": (lambda: Mask(WEIGHTS), SHAPE),
    "dense": (lambda: Dense(MAPS.reshape(6, 30), SHAPE), SHAPE),
    "convolution": (lambda: Convolution(MAPS[0, 0, :2, :3], (2, *SHAPE)), (2, *SHAPE)),
    "parallel beams": (lambda: Tomography([0, 45, 100, 250], SHAPE, 7, spacing=0.6, centre=3.2), SHAPE),
    "fan beams": (lambda: Tomography([20, 135, -80], (2, *SHAPE), 5, source_distance=9), (2, *SHAPE)),
    "sense": (lambda: Sense(MASKS[0], MAPS[0]), SHAPE),
    "sense, two sets": (lambda: Sense(MASKS[0], MAPS), (2, *SHAPE)),
    "sense series": (lambda: Sense(Fourier(MASKS, ndim=2), MAPS[0, :, None]), (2, *SHAPE)),
    "non-cartesian frames": (lambda: NonCartesian(POSITIONS, SHAPE), (2, *SHAPE)),
    "non-cartesian sense": (lambda: Sense(NonCartesian(POSITIONS[0].round(), SHAPE), MAPS[0]), SHAPE),
    "shared stack": (lambda: Stack(Fourier(MASKS[0])), (2, *SHAPE)),
    "stack": (lambda: Stack([Sense(*pair) for pair in zip(MASKS, MAPS, strict=True)]), (2, *SHAPE)),
    "function": (lambda: as_operator(lambda x: jnp.cumsum(MAPS[0, 0] * x, 0) @ MAPS[1, 0].T, SHAPE), SHAPE),
    "sparse": (lambda: as_operator(csr_array(np.tril(MAPS.reshape(6, 30), 9)), SHAPE), SHAPE),
    "product": (
        lambda: Sense(MASKS[0], MAPS[0]) @ as_operator(lambda x: x[0] - 2j * x[1], (2, *SHAPE)),
        (2, *SHAPE),
    ),
    "weights, fourier and blur": (
        lambda: Mask(WEIGHTS) @ (2j * Fourier(MASKS[1]) @ Convolution(MAPS[0, 0], SHAPE)),
        SHAPE,
    ),
    "non-cartesian, scaled": (lambda: (1 - 2j) * NonCartesian(POSITIONS[0], SHAPE), SHAPE),
    "difference": (lambda: Fourier(MASKS[0]) - Mask(WEIGHTS * MASKS[1]) / 3, SHAPE),
    "joined": (lambda: join([Sense(MASKS[0], MAPS[0]), Fourier(MASKS[1, :, :1])], SHAPE), SHAPE),
}
pytestmark = pytest.mark.usefixtures("float64", "quick_compile")


def matrix_of(function, shape):
    basis = np.eye(np.prod(shape), dtype=complex)
    return np.asarray(jax.jit(jax.vmap(function))(basis.reshape(-1, *shape))).reshape(len(basis), -1).T


@functools.cache
def built(name):
    build, shape = CASES[name]
    op = build()
    x = random(np.random.default_rng(1), shape, complex)
    y = random(np.random.default_rng(2), jax.eval_shape(op.forward, x).shape, complex)
    return op, x, y, matrix_of(op.forward, shape)


def close(actual, expected):
    np.testing.assert_allclose(np.ravel(actual), np.ravel(expected), atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_adjoint_normal_and_diagonal_match_the_matrix(name):
    op, x, y, A = built(name)

    @jax.jit
    def products(op):  # conjugate gradients ask JAX for the transpose
        return op.adjoint(y), normal(op, x), jax.linear_transpose(lambda x: normal(op, x), x)(x.conj())[0]

    back, gram, transposed = products(op)
    close(transposed.conj(), gram)
    close(back, A.conj().T @ y.ravel())
    close(gram, A.conj().T @ A @ x.ravel())
    if hasattr(op, "diagonal"):
        close(jax.jit(lambda op: op.diagonal()(x))(op), gram)


@pytest.mark.parametrize("name", [name for name in CASES if "non-cartesian" in name])
def test_the_preconditioner_is_the_nearest_circulant(name):
    op, x, _, A = built(name)
    rough = jax.jit(lambda op: op.preconditioner())(op)
    F = matrix_of(rough.to_basis, x.shape)
    close(rough.values, np.diag(F @ A.conj().T @ A @ F.conj().T))


@pytest.mark.parametrize(
    "name", [name for name in CASES if name not in ("convolution", "function", "sparse")]
)
def test_restricting_drops_rows_and_what_they_held(name):
    op, x, y, A = built(name)
    close(np.broadcast_to(op.measured(), y.shape), A.any(axis=1))
    keep = np.random.default_rng(3).random(op.measured().shape) < 0.6
    kept = np.broadcast_to(keep & op.measured(), y.shape)
    A = A * kept.reshape(-1, 1)

    @jax.jit
    def restricted(op):
        op = op.restrict(keep)
        return op.forward(x), op.adjoint(np.where(kept, y, np.nan)), normal(op, x)

    expected = A @ x.ravel(), A.conj().T @ y.ravel(), A.conj().T @ A @ x.ravel()
    for pair in zip(restricted(op), expected, strict=True):
        close(*pair)


@pytest.mark.parametrize("name", CASES)
def test_single_precision_stays_single_and_lowers_for_accelerators(name):
    op, x, y, _ = built(name)

    def everything(op, x, y):
        return op.forward(x), op.adjoint(y), normal(op, x), getattr(op, "estimate", op.adjoint)(y)

    exported = jax.export.export(jax.jit(everything), platforms=["cuda", "tpu"])(
        op, x.astype("F"), y.astype("F")
    )
    assert {result.dtype.name for result in exported.out_avals} == {"complex64"}
    program = exported.mlir_module()
    assert "callback" not in program
    assert all(
        "HIGHEST" in line for line in program.splitlines() if "dot_general" in line and " = stablehlo" in line
    )


@pytest.mark.parametrize(
    ("build", "array"),
    [
        (Fourier, WEIGHTS),
        (Mask, WEIGHTS),
        (lambda matrix: Dense(matrix, SHAPE), MAPS.reshape(6, 30).real),
        (lambda kernel: Convolution(kernel, SHAPE), MAPS[0, 0, :3, :3].real),
        (lambda angles: Tomography(angles, SHAPE, source_distance=9), np.array([20.0, 110.0])),
        (lambda maps: Sense(MASKS[0], maps), MAPS[0].real),
        (lambda positions: NonCartesian(positions, SHAPE), POSITIONS[0]),
        (
            lambda gain: (
                gain[0, 0] * Fourier(MASKS[0]) @ as_operator(lambda x: jnp.exp(1j * gain) * x, SHAPE)
            ),
            MAPS[0, 0].real,
        ),
    ],
)
def test_gradients_by_the_arrays_match_finite_differences(build, array):
    @jax.jit
    @jax.value_and_grad
    def loss(array):
        op = build(array)
        return jnp.sum(op.adjoint(op.forward(MAPS[1, 0]) + 1).real ** 2 + normal(op, MAPS[1, 1]).imag)

    step = 1e-6 * array * np.random.default_rng(4).standard_normal(array.shape)
    difference = (loss(array + step)[0] - loss(array - step)[0]) / 2
    assert np.sum(loss(array)[1] * step) == pytest.approx(float(difference), rel=1e-5)


def test_check_adjoint_passes_the_right_and_names_the_wrong():
    class Unconjugated:
        def forward(self, x):
            return MAPS[0, 0] * x

        adjoint = forward

    assert check_adjoint(Fourier(MASKS[0]), np.zeros(SHAPE)) < 1e-12
    assert check_adjoint(Sense(MASKS[0], MAPS[0]), np.zeros(SHAPE, "complex64")) < 1e-5
    with pytest.raises(ValueError, match="not the adjoint"):
        check_adjoint(Unconjugated(), np.zeros(SHAPE, complex))
