"""Combined operators against the same arithmetic on matrices, and the fast paths that they keep."""

from typing import NamedTuple

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxbcs
from jaxbcs import Convolution, Dense, Fourier, Mask, NonCartesian, as_operator, join
from tests.dense import random

pytestmark = pytest.mark.usefixtures("float64", "quick_compile")
rng = np.random.default_rng(0)
SHAPE = (5, 6)
X, KERNEL = random(rng, (2, *SHAPE), complex)
MASKS, WEIGHTS = rng.random((2, *SHAPE)) < 0.6, 0.5 + rng.random(SHAPE)
MATRICES = random(rng, (3, 4, 4), complex)


class Matrix(NamedTuple):
    entries: np.ndarray

    def forward(self, x):
        return self.entries @ x

    def adjoint(self, y):
        return self.entries.conj().T @ y


class Plain:
    """No pytree."""

    entries, forward, adjoint = MATRICES[1], Matrix.forward, Matrix.adjoint


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-9)


def combined(children):
    """Draws (operator, matrix) pairs. A user's class is on either side, and ours on the other."""
    ours = children.map(lambda pair: (as_operator(pair[0]), pair[1]))
    pairs = st.tuples(ours, children) | st.tuples(children, ours)
    rules = st.sampled_from([lambda a, b: a @ b, lambda a, b: a + b, lambda a, b: a - b])
    factors = st.sampled_from([2, np.float32(-0.5), 1 + 2j, jax.numpy.array(4.0)])
    return st.builds(lambda rule, pair: tuple(map(rule, *pair)), rules, pairs) | st.builds(
        lambda c, pair: (c * pair[0], complex(c) * pair[1]), factors, ours
    )


LEAVES = [(Matrix(MATRICES[0]), MATRICES[0]), (Plain(), MATRICES[1]), (Dense(MATRICES[2], (4,)), MATRICES[2])]


@given(combined(st.recursive(st.sampled_from(LEAVES), combined, max_leaves=3)))
def test_any_expression_is_that_of_the_matrices(pair):
    (op, A), x = pair, X[0, :4]
    close(op.forward(x), A @ x)
    close(op.adjoint(x), A.conj().T @ x)
    np.testing.assert_allclose(jaxbcs.operators.protocol.normal(op, x), A.conj().T @ A @ x)


def test_sum_and_join_take_a_list():
    x = X[0, :4]
    close(sum(as_operator(op) for op, _ in LEAVES).forward(x), MATRICES.sum(0) @ x)
    joined = join([*(op for op, _ in LEAVES), lambda x: x[:2]], (4,))
    A = np.vstack([*MATRICES, np.eye(2, 4)])
    close(joined.forward(x), A @ x)
    close(joined.adjoint(X.ravel()[:14]), A.conj().T @ X.ravel()[:14])


@pytest.mark.parametrize(
    ("build", "exact"),
    [
        (lambda: Fourier(MASKS[0]) @ Convolution(KERNEL, SHAPE), True),
        (lambda: Mask(WEIGHTS[0]) @ Fourier(MASKS[0]), True),
        (lambda: Mask(MASKS[0]) @ Mask(WEIGHTS), True),
        (lambda: join([Fourier(MASKS[0]), 3 * Convolution(KERNEL, SHAPE)], SHAPE), True),
        (lambda: Fourier(MASKS[0]) @ Mask(WEIGHTS), False),
        (lambda: Fourier(MASKS[0]) @ Fourier(MASKS[1]), False),
        (lambda: Mask(MASKS[0]) @ Convolution(KERNEL, SHAPE), False),
        (lambda: join([Fourier(MASKS[0]), Mask(MASKS[1])], SHAPE), False),
    ],
)
def test_a_diagonal_is_offered_where_it_is_exact_and_only_there(build, exact):
    diagonal, expected = jax.jit(lambda op: (op.diagonal(), op.adjoint(op.forward(X))))(build())
    assert (diagonal is not None) == exact
    if exact:
        close(diagonal(X), expected)


def test_a_trajectory_keeps_its_fast_paths_in_every_combination():
    grid = np.indices(SHAPE).reshape(2, -1).T - np.array(SHAPE) // 2
    whole, half = NonCartesian(grid, SHAPE, np.ones(30)), np.full(SHAPE, 0.5)
    ops = {
        2: 2j * whole,
        0.5: whole @ Mask(half),
        3: Mask(np.full(30, 3.0)) @ whole,
        2**0.5: join([whole] * 2, SHAPE),
    }

    @jax.jit
    def fast_paths(op):
        return op.estimate(op.forward(X)), op.preconditioner()(X)

    for gain, op in ops.items():  # each is a multiple of a unitary matrix
        estimate, rough = fast_paths(op)
        np.testing.assert_allclose(estimate, X, rtol=0.05)
        close(rough, gain**2 * X)


def test_normal_is_taken_from_the_parts():
    class Marked(Matrix):
        def normal(self, x):
            return 7 * x

    marked, x = as_operator(Marked(np.eye(4))), X[0, :4]
    close(join([2 * marked, marked @ Mask(np.full(4, 3.0))], (4,)).normal(x), 7 * (4 + 9) * x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda op: op @ X, "op.forward"),
        (lambda op: op + 1, "only with operators"),
        (lambda op: op * op, "A @ B"),
        (lambda op: WEIGHTS * op, r"Mask\(weights\) @ A"),
        (lambda op: 0 * op, "not zero"),
        (lambda op: op @ np.conj, "shape of its image"),
        (lambda op: (op + Dense(np.ones((6, 30)), SHAPE)).forward(X), r"\(5, 6\) and \(6,\) cannot be added"),
        (lambda op: join(op, SHAPE), "a list of operators"),
        (lambda op: join([op, op], SHAPE).adjoint(X), r"needs \(60,\)"),
        (lambda op: as_operator(op, SHAPE), "image_shape cannot be given"),
        (lambda op: as_operator(X), "jaxbcs.Dense"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(Mask(WEIGHTS))
