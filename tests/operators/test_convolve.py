"""A^H A of the Fourier encodings, on the kernel and on XLA, against NumPy's FFT."""

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxbcs import Fourier, NonCartesian, Sense
from jaxbcs.kernel import build
from jaxbcs.operators.fft import convolve
from tests.dense import random

pytestmark = pytest.mark.usefixtures("quick_compile")

# An axis has a length, the spectrum's length, and whether it is transformed, and the maps vary along it.
AXIS = st.tuples(
    st.sampled_from([1, 2, 3, 7, 12, 16, 23, 35]), st.sampled_from([0, 1, 1, 2]), st.booleans(), st.booleans()
).map(lambda a: (a[0], max(a[0] * (a[1] if a[2] else min(a[1], 1)), 1), a[2], a[3]))


def case(layout, sets, coils):
    """Returns the arguments of `convolve_coils`, and its answer."""
    rng = np.random.default_rng(0)
    shape, padded, transformed, varies = zip(*layout, strict=True)
    x, spectrum = random(rng, (sets, *shape), "F"), random(rng, padded, "f")
    maps = random(rng, (sets, coils, *np.where(varies, shape, 1)), "F")
    axes = tuple(axis for axis in range(-len(shape), 0) if transformed[axis])
    seen = (maps * x[:, None].astype(complex)).sum(0)
    spectra = np.fft.fftn(seen, [max(shape[axis], padded[axis]) for axis in axes], axes)
    blurred = np.fft.ifftn(spectrum * spectra, axes=axes)[:, *map(slice, shape)]
    return (x, maps, spectrum, axes), (maps.conj() * blurred).sum(1)


def check(layout, sets, coils):
    (*arrays, axes), expected = case(layout, sets, coils)
    actual = jax.jit(lambda *arrays: convolve.convolve_coils(*arrays, axes))(*arrays)
    assert np.linalg.norm(actual - expected) < 2e-6 * np.linalg.norm(expected)


@settings(max_examples=12)
@given(st.lists(AXIS, min_size=1, max_size=4), st.integers(1, 2), st.sampled_from([1, 3, 11]))
@example([(70, 1, True, True), (320, 320, True, True)], 1, 3)  # lines
@example([(274, 274, True, True), (45, 1, True, True)], 2, 3)  # columns, with the prime 137
@example([(3, 3, False, False), (77, 77, True, True), (96, 96, True, True)], 1, 2)  # a mask for each frame
@example([(40, 40, False, True), (64, 64, True, True)], 1, 2)  # and for each line
@example([(5, 10, True, True), (9, 18, True, True), (17, 36, True, True), (33, 1, True, True)], 1, 2)
@example([(750, 1500, True, True), (750, 1500, True, True)], 1, 2)  # so large that threads share it
def test_native_convolution(layout, sets, coils):
    check(layout, sets, coils)


@pytest.mark.parametrize("at_once", [1, 10**6])
def test_portable_convolution(at_once, monkeypatch):
    monkeypatch.setenv("JAXBCS_BACKEND", "xla")
    monkeypatch.setattr(convolve, "ENTRIES_AT_ONCE", at_once)
    check(
        [(2, 2, False, False), (4, 4, True, True), (5, 12, True, True), (3, 6, True, True)],
        2,
        3 + at_once % 2,
    )


def test_native_results_do_not_depend_on_the_threads():
    (*arrays, axes), _ = case([(60, 120, True, True), (50, 100, True, True)], 1, 11)
    program, results = jax.jit(lambda *arrays: convolve.convolve_coils(*arrays, axes)), []
    assert "jaxbcs_convolve" in program.lower(*arrays).as_text()
    for threads in (1, build.available_cores()):
        build._open().jaxbcs_set_threads(threads)
        results.append(np.asarray(program(*arrays)))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("batched", [(0, None, None), (None, 0, None), (None, None, 0), (0, 0, 0)])
def test_native_normal_under_vmap(batched):
    rng = np.random.default_rng(0)
    arrays = random(rng, (2, 6, 5), "F"), random(rng, (2, 3, 6, 5), "F"), rng.random((2, 1, 5), "f")
    arrays = [array[0] if axis is None else array for array, axis in zip(arrays, batched, strict=True)]

    def both(x, maps, mask):
        op = Sense(Fourier(mask), maps)
        return op.normal(x), op.adjoint(op.forward(x))

    np.testing.assert_allclose(*jax.jit(jax.vmap(both, batched))(*arrays), atol=2e-5)


@pytest.mark.parametrize("method", ["normal", "forward"])
def test_native_products_can_be_transposed(method):
    rng = np.random.default_rng(0)
    op = Sense(NonCartesian(rng.random((30, 2)) * 4 - 2, (5, 4)), random(rng, (3, 5, 4), "F"))
    x, product = random(rng, (5, 4), "F"), getattr(op, method)

    @jax.jit
    def both(x):
        y = product(x).conj()
        return (jax.linear_transpose(product, x)(y)[0] * 1j * x).sum(), (y * product(1j * x)).sum()

    np.testing.assert_allclose(*both(x), rtol=1e-5)
