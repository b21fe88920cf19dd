"""Operators and arrays of other libraries, against those libraries' own answers."""

import jax
import numpy as np
import pytest
from scipy.sparse import coo_matrix, csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import jaxbcs
from jaxbcs import as_operator
from tests.dense import random
from tests.tensors import Tensor

pytestmark = [pytest.mark.usefixtures("quick_compile"), pytest.mark.timeout(120, method="thread")]
rng = np.random.default_rng(0)
SHAPE = (6, 8)
X = random(rng, SHAPE, complex).astype("complex64")
MAPS = random(rng, (2, *SHAPE), complex).astype("complex64")
A = (random(rng, (60, 48), complex) / 8).astype("complex64")
HOSTED = LinearOperator(A.shape, A.dot, A.conj().T.dot)
ALG = jaxbcs.A2(0.3, patch=2, nu=30)


def close(actual, expected):
    np.testing.assert_allclose(np.ravel(actual), np.ravel(expected), atol=2e-4)


def test_a_scipy_operator_solves_as_its_matrix_does_and_compiles_once(caplog):
    theirs, y = HOSTED, A @ X.ravel()
    expected = jaxbcs.solve(ALG, jaxbcs.Dense(A, SHAPE), y, 2)[0].x
    shaped = y.reshape(6, 10)
    close(jaxbcs.solve(ALG, as_operator(theirs, SHAPE), shaped, 2)[0].x, expected)
    with jax.log_compiles():
        jaxbcs.solve(ALG, as_operator(theirs, SHAPE), 2 * shaped, 2)
    assert "Compiling" not in caplog.text


@pytest.mark.quick
def test_it_maps_differentiates_and_combines():
    op = as_operator(HOSTED, SHAPE) @ jaxbcs.Mask(abs(X))
    matrix = A * abs(X).ravel()
    close(jax.jit(jax.vmap(op.forward, 1))(MAPS.swapaxes(0, 1)), MAPS.reshape(2, -1) @ matrix.T)
    gradient = jax.jit(jax.grad(lambda x: (abs(op.forward(x)) ** 2).sum()))(X)
    close(gradient.conj(), 2 * matrix.conj().T @ matrix @ X.ravel())


@pytest.mark.parametrize("values", [A, A.real, A.real > 0], ids=["complex", "real", "boolean"])
@pytest.mark.parametrize("kind", [coo_matrix, lambda m: aslinearoperator(csr_array(m)), aslinearoperator])
def test_a_scipy_matrix_needs_no_host_and_no_constants(kind, values):
    matrix = values * np.tri(*A.shape, -2, dtype=bool)  # rows of every length, and empty rows and columns
    op, y = as_operator(kind(matrix), SHAPE), A[:, 0]
    products = jax.jit(lambda op, x, y: (op.forward(x), op.adjoint(y)))
    jax.export.export(products)(op, X.real, y)  # which refuses callbacks
    assert sum(leaf.size for leaf in jax.tree.leaves(op)) >= np.count_nonzero(matrix)
    mapped, back = products(op, X.real, y)
    assert jax.numpy.iscomplexobj(mapped) == np.iscomplexobj(matrix)
    close(mapped, matrix @ X.real.ravel())
    close(back, (y.conj() @ matrix).conj())


@pytest.mark.quick
def test_large_arrays_do_not_deadlock_the_callback():
    op = as_operator(LinearOperator((2**20,) * 2, np.flip, np.flip, dtype="float32"), (1024, 1024))
    x = rng.random((1024, 1024), np.float32)
    twice = jax.jit(
        lambda x: jax.lax.fori_loop(0, 4, lambda _, x: op.adjoint(op.forward(x) + op.forward(-2 * x)), x)
    )
    np.testing.assert_array_equal(twice(x), x)


def test_pylops_keeps_its_shapes_and_a_real_operator_takes_complex_images():
    pylops = pytest.importorskip("pylops")
    theirs = pylops.FirstDerivative(SHAPE, axis=0)
    op, matrix = as_operator(theirs), theirs.todense()
    assert (op.forward(X.real).dtype, op.forward(X).shape) == (np.float32, SHAPE)
    close(op.forward(X), matrix @ X.ravel())
    close(op.adjoint(X), matrix.T @ X.ravel())


@pytest.mark.filterwarnings("ignore:numpy backend always returns")
def test_pylops_real_fft_has_real_images():
    theirs = pytest.importorskip("pylops").signalprocessing.FFT2D(SHAPE, real=True, dtype="float64")
    op, y = as_operator(theirs), theirs @ X.real
    close(op.forward(X.real), y)
    assert op.adjoint(y).dtype == np.float32
    close(op.adjoint(y), X.real)


def test_sigpy_sense_solves_as_ours_does():
    linop, mask = pytest.importorskip("sigpy").linop, X.real > -0.5
    theirs = linop.Multiply(MAPS.shape, mask) * linop.FFT(MAPS.shape, (1, 2)) * linop.Multiply(SHAPE, MAPS)
    y = theirs(X)
    expected = jaxbcs.solve(ALG, jaxbcs.Sense(mask, MAPS), y, 2)[0].x
    close(jaxbcs.solve(ALG, theirs, y.ravel(), 2)[0].x, expected)


@pytest.mark.parametrize(
    ("op", "shape", "message"),
    [
        (aslinearoperator(A), None, "flat vector of 48 pixels: give image_shape"),
        (aslinearoperator(A), (7, 7), "49 pixels, but this .* takes 48"),
        (csr_array(A.shape), SHAPE, "nothing would be measured"),
        (csr_array(np.nan * A), SHAPE, "NaN"),
        (LinearOperator(A.shape, A.dot), SHAPE, "give it an rmatvec"),
        (LinearOperator(A.shape, A.dot, A.conj().T.dot, dtype=float), SHAPE, "make it complex"),
    ],
)
def test_mistakes_are_named(op, shape, message):
    with pytest.raises(ValueError, match=message):
        as_operator(op, shape)


def test_a_wrong_adjoint_is_warned_of():
    with pytest.warns(UserWarning, match="missing conjugate"):
        as_operator(LinearOperator(A.shape, A.dot, A.T.dot), SHAPE)


def test_torch_tensors_are_arrays():
    y = A @ X.ravel()
    op = jaxbcs.Dense(Tensor(A.conj()).conj(), SHAPE)
    tensor = op.forward(Tensor(X, requires_grad=True))
    close(tensor, y)
    expected = jaxbcs.solve(ALG, jaxbcs.Dense(A, SHAPE), y, 2)[0].x
    tensor = Tensor(y, requires_grad=True)
    close(jaxbcs.solve(ALG, op, tensor, 2)[0].x, expected)
    start = jaxbcs.init(ALG, op, tensor, x=Tensor(X), W=Tensor(np.eye(4)))
    close(start.x, X)
    assert jaxbcs.step(ALG, op, tensor, start)[0].iteration == 1
