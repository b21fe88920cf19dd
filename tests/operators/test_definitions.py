"""Each operator against its definition, and what it refuses."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

from jaxbcs import Convolution, Dense, Fourier, Mask, NonCartesian, Sense, Stack
from tests.dense import random

rng = np.random.default_rng(0)
pytestmark = pytest.mark.usefixtures("quick_compile")

ONES = np.ones((4, 5))


def dft(size):
    centred = np.arange(size) - size // 2
    return np.exp(-2j * np.pi * np.outer(centred, centred) / size) / np.sqrt(size)


@pytest.mark.parametrize("shape", [(31, 33), (30, 34)])
def test_a_centred_impulse_has_flat_real_kspace(shape):
    impulse = np.zeros(shape)
    impulse[shape[0] // 2, shape[1] // 2] = 1
    np.testing.assert_allclose(Fourier(np.ones(shape, bool)).forward(impulse), impulse.size**-0.5, atol=1e-7)


@given(st.sampled_from([(7, 4), (6, 9)]), st.integers(0, 999))
def test_sense_is_the_centred_dft_of_each_coil_image(shape, seed):
    rng = np.random.default_rng(seed)
    mask, maps, x = rng.random(shape) < 0.6, random(rng, (2, 3, *shape), "F"), random(rng, (2, *shape), "F")
    expected = mask * (dft(shape[0]) @ (maps * x[:, None]).sum(0) @ dft(shape[1]))
    np.testing.assert_allclose(Sense(mask, maps).forward(x), expected, atol=1e-5)


@pytest.mark.parametrize("size", [(3, 3), (4, 5), (7, 8)])
def test_convolution_agrees_with_scipy_and_stays_real(size):
    kernel, x = random(rng, size, "f"), random(rng, (7, 8), "f")
    blurred = Convolution(kernel, x.shape).forward(x)
    assert blurred.dtype == np.float32
    np.testing.assert_allclose(blurred, scipy.ndimage.convolve(x, kernel, mode="wrap"), atol=1e-4)


def test_mask_and_dense_take_whole_numbers():
    x = np.arange(20).reshape(4, 5)
    np.testing.assert_array_equal(Mask(x % 2).forward(x), x * (x % 2))
    np.testing.assert_array_equal(Dense(np.eye(20, dtype=int)[3:5], x.shape).forward(x), [3, 4])


def test_wrappers_offer_only_what_the_inner_operator_has():
    blur, names = (
        Convolution(ONES, (4, 5)),
        ("diagonal", "preconditioner", "estimate", "measured", "restrict"),
    )
    offers = [[name for name in names if hasattr(op, name)] for op in (Stack(blur), Sense(blur, ONES[None]))]
    assert offers == [["diagonal"], []]


def test_a_new_mask_does_not_recompile():
    traces = []
    apply = jax.jit(lambda op: traces.append(1) or op.normal(ONES))
    for _ in range(2):
        apply(Sense(rng.random((4, 5)) < 0.7, random(rng, (2, 4, 5), "F")))
    assert len(traces) == 1


@pytest.mark.quick
def test_a_stack_splits_between_devices():
    script = """
import jax, numpy as np
from jaxbcs import NonCartesian, Sense, Stack, as_operator
rng = np.random.default_rng(0)
op = Stack([Sense(NonCartesian(rng.random((9, 2)), (4, 5)), rng.random((3, 4, 5))) for _ in range(2)])
x, split = rng.random((2, 4, 5)), jax.P("slice")
gain = rng.random((4, 5))
own = Stack(as_operator(lambda x: 3 * (gain * x).cumsum(0), (4, 5)))
def work(op, x):
    return own.normal(x) + op.normal(x) + op.estimate(op.forward(x)) + op.preconditioner()(x)
mesh = jax.sharding.Mesh(jax.devices(), ["slice"])
sharded = jax.jit(jax.shard_map(work, mesh=mesh, in_specs=split, out_specs=split))(op, x)
np.testing.assert_allclose(sharded, jax.jit(work)(op, x), atol=1e-4)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Fourier(0 * ONES), "mask is empty"),
        (lambda: Fourier(np.nan * ONES), "mask has NaN"),
        (lambda: Fourier(1j * ONES), "mask must be boolean or real"),
        (lambda: Fourier(ONES, ndim=3), "ndim is 3"),
        (lambda: Fourier(ONES).adjoint(ONES.T), r"y has shape \(5, 4\).*mask of shape \(4, 5\)"),
        (lambda: Mask(ONES).forward(ONES[:1]), r"x has shape \(1, 5\).*\(4, 5\)"),
        (lambda: Mask("all"), "mask must be an array of numbers"),
        (lambda: Dense(ONES, (2, 3)), r"matrix has shape \(4, 5\).*\(2, 3\)"),
        (lambda: Dense(ONES, (5,)).adjoint(ONES[0]), r"y has shape \(5,\).*\(4,\)"),
        (lambda: Convolution(ONES, (4, 4)), "kernel has shape"),
        (lambda: Convolution(ONES, (4, 0)), "image_shape must"),
        (lambda: Sense(ONES, ONES), r"maps has shape \(4, 5\)"),
        (lambda: Sense(ONES, np.ones((4, 5, 3))), r"maps has shape \(4, 5, 3\).*\(4, 5\)"),
        (lambda: Sense(ONES, ONES[None]).adjoint(np.ones((2, 4, 5))), "has 1 coils"),
        (lambda: Sense(ONES, np.ones((2, 3, 4, 5))).forward(ONES), r"x has shape \(4, 5\).*\(2, 4, 5\)"),
        (lambda: NonCartesian(ONES, (4, 4)), r"trajectory is .* \(4, 5\)"),
        (lambda: NonCartesian(9 * ONES[:, :2], (4, 4)), "trajectory reaches 9"),
        (lambda: NonCartesian(ONES[:, :2], (4, 4), ONES[0]), "density has shape"),
        (lambda: NonCartesian(ONES[:, :2], (4, 4), -ONES[:, 0]), "density must be real"),
        (lambda: Stack([Mask(ONES), Mask(ONES.T)]), r"op\[1\] differs"),
        (lambda: Stack([Mask(ONES)] * 2).forward(np.ones((3, 4, 5))), "count the slices"),
        (lambda: Stack([Mask(ONES)] * 2).adjoint(np.ones((2, 2, 4, 5))), "as many axes"),
    ],
)
def test_bad_arguments_are_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
