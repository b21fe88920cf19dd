"""The kernel's block matching and low-rank fits, against NumPy."""

import jax
import numpy as np
import pytest

from jaxbcs.patches import PatchGrid, match_patches
from jaxbcs.patches.groups import Groups
from jaxbcs.priors import low_rank
from tests.dense import random

pytestmark = pytest.mark.usefixtures("quick_compile")

CASES = pytest.mark.parametrize(
    ("shape", "patch", "stride", "members", "radius", "dtype"),
    [
        ((37, 35), (3, 4), (1, 1), 16, 10, "F"),
        ((50,), (6,), (2,), 5, 20, "f"),
        ((3, 9, 8), (1, 3, 2), (1, 2, 2), 7, 2, "F"),
    ],
)


def pixels_of_patches(shape, patch):
    """Returns the flat pixels of the patch that starts at each pixel."""
    places = np.indices(shape).reshape(len(shape), -1, 1) + np.indices(patch).reshape(len(shape), 1, -1)
    return np.ravel_multi_index(tuple(places), shape, mode="wrap")


@CASES
def test_native_matches_are_the_nearest_in_order(shape, patch, stride, members, radius, dtype):
    x = np.round(2 * random(np.random.default_rng(0), shape, dtype))  # whole numbers: exact, and with ties
    starts = np.asarray(match_patches(PatchGrid(shape, patch, stride), x, members, radius))
    patches, reach = x.ravel()[pixels_of_patches(shape, patch)], radius * (np.array(patch) > 1)
    shifts = np.argwhere(np.ones(2 * reach + 1)) - reach
    for found in starts[::7]:
        near = np.ravel_multi_index((np.unravel_index(found[0], shape) + shifts).T, shape, mode="wrap")
        distances = np.round((abs(patches[near] - patches[found[0]]) ** 2).sum(1))
        np.testing.assert_array_equal(found, near[np.lexsort(((shifts**2).sum(1), distances))[:members]])


@CASES
def test_native_fits_shrink_the_singular_values(shape, patch, stride, members, radius, dtype):
    x, eta = random(np.random.default_rng(0), shape, dtype), np.float32(2)
    x[: len(x) // 2] *= 0.1  # groups with nothing to keep take a short cut
    groups = jax.jit(lambda x: Groups.find(PatchGrid(shape, patch, stride), x, members, radius))(x)
    sums, (ranks, errors, penalties) = jax.jit(low_rank._fit_all)(eta, groups, x)

    own = np.arange(x.size).reshape(shape)[tuple(slice(None, None, step) for step in stride)]
    pixels = pixels_of_patches(shape, patch)[own[..., None] + np.asarray(groups.shifts)]
    w = np.asarray(groups.weights, float)[..., None]
    parts, unit = np.stack([x.real.ravel()[pixels], x.imag.ravel()[pixels]]), eta * np.sqrt(w.mean(-2))
    mean = (w * parts).sum(-2, keepdims=True) / w.sum(-2, keepdims=True)
    U, s, Vh = np.linalg.svd(np.sqrt(w) * (parts - mean), full_matrices=False)
    kept = np.where(s > unit, (s + np.sqrt(abs(s**2 - unit**2))) / 2, 0)
    fits, expected = w * mean + np.sqrt(w) * (U * kept[..., None, :]) @ Vh, np.zeros(x.size, complex)
    np.add.at(expected, pixels, fits[0] + 1j * fits[1])
    phi = np.where(kept > 0, 0.75 + np.log(np.maximum(2 * kept / unit, 1)) / 2, 0)

    assert np.linalg.norm(np.ravel(sums) - expected) < 1e-4 * np.linalg.norm(expected)
    np.testing.assert_array_equal(ranks, (kept > 0).sum((0, -1)))
    np.testing.assert_allclose(errors, ((s - kept) ** 2).sum((0, -1)), rtol=2e-3)
    np.testing.assert_allclose(penalties, (unit**2 * phi).sum((0, -1)), rtol=2e-3)
