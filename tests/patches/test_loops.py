"""Both implementations of the hot loops against brute force, and so against each other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxbcs.kernel import build
from jaxbcs.patches import PatchGrid, native, tiles, xla
from jaxbcs.patches.codes import Codes, Coefficients, unpack
from tests import dense

GEOMETRIES = [  # image, patch, stride, dtype, clusters
    ((71, 67), (6, 6), (1, 1), "complex64", 1),
    ((33, 21), (6, 6), (1, 1), "complex64", 3),
    ((3, 13, 11), (2, 5), (2, 3), "float32", 2),
    ((9, 7, 19), (4, 4, 4), (1, 1, 1), "complex64", 1),
    ((3, 4, 5, 3), (2, 2, 3, 1), (1, 2, 1, 1), "complex64", 1),
    ((3, 9), (3, 9), (1, 1), "float32", 1),
    ((2, 7, 37, 31), (4, 3, 2), (4, 1, 1), "complex64", 3),  # a series, in blocks of frames
]


@pytest.fixture(params=["xla", "native"])
def loops(request, monkeypatch):
    if request.param == "native" and build.load():
        pytest.skip(build.load())
    monkeypatch.setitem(tiles.ENTRIES, "cpu", 9_000)  # several tiles, which overhang
    return {"xla": xla, "native": native}[request.param]


def problem(shape, patch, stride, dtype, clusters, seed=0):
    """Small whole numbers make every product exact, and most magnitudes tied."""
    rng = np.random.default_rng(seed)
    indices = dense.patch_indices(shape, patch, stride)
    x = np.round(dense.random(rng, shape, dtype))
    W = np.round(0.5 * dense.random(rng, (clusters, len(indices), len(indices)), dtype))
    labels = rng.integers(clusters, size=indices.shape[1], dtype=np.int32)
    positions = PatchGrid(shape, patch, stride).positions
    Z = Coefficients(W, x, labels.reshape(positions) if clusters > 1 else None, patch, stride)
    return Z, indices, labels, np.einsum("jri,ij->rj", W[labels], x.ravel()[indices])


def energy(values):
    return values.real.astype(float) ** 2 + values.imag.astype(float) ** 2


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=str)
def test_selection_synthesis_and_cross_products(loops, geometry):
    Z, indices, labels, coefficients = problem(*geometry)
    select = jax.jit(lambda Z, s: loops.keep_largest(Z, s, jnp.float32(1)))
    for s in (1, coefficients.size, coefficients.size - 1, coefficients.size // 2, coefficients.size // 17):
        support, discarded, _ = select(Z, jnp.int32(s))
        B = dense.largest(coefficients, s)
        np.testing.assert_array_equal(jax.jit(Codes.dense)(Codes(Z, support)), B)
        assert np.bitwise_count(support).sum() == np.count_nonzero(B)
        assert discarded == pytest.approx(energy(coefficients - B).sum(), rel=1e-5)

    columns = np.einsum("jri,rj->ij", Z.W[labels].conj(), B)
    expected = dense.overlap_add(columns, indices, Z.source.shape)
    np.testing.assert_array_equal(jax.jit(lambda B: loops.synthesize(B))(Codes(Z, support)), expected)
    other = np.roll(Z.source, 1)
    expected = [(other.ravel()[indices] * (labels == k)) @ B.conj().T for k in range(len(Z.W))]
    np.testing.assert_array_equal(jax.jit(lambda B, x: loops.cross(B, x))(Codes(Z, support), other), expected)


@pytest.mark.parametrize("geometry", GEOMETRIES[1:3], ids=str)
def test_thresholds_and_clusters_per_patch(loops, geometry):
    Z, indices, _, coefficients = problem(*geometry)
    floor = np.random.default_rng(1).integers(1, 30, Z.grid.positions).astype("float32")
    support, discarded = jax.jit(loops.keep_above)(Z, floor)
    B = coefficients * (energy(coefficients) >= floor.ravel())
    np.testing.assert_array_equal(jax.jit(Codes.dense)(Codes(Z, support)), B)
    assert discarded == pytest.approx(energy(coefficients - B).sum(), rel=1e-5)
    costs = np.minimum(energy(Z.W @ Z.source.ravel()[indices]), floor.ravel()).sum(1)
    np.testing.assert_array_equal(jax.jit(loops.cluster)(Z, floor).ravel(), costs.argmin(0))


@pytest.mark.parametrize(
    ("shape", "patch", "dtype", "noise", "gain"),
    [
        ((131, 127), (6, 6), "complex64", 0.03, 1),
        ((131, 127), (6, 6), "complex64", 0, 1),  # too little is discarded to find it as a difference
        ((131, 127), (6, 6), "complex64", 0.03, 1.05),
        ((131, 127), (6, 6), "complex64", 0.03, 3),  # no screen serves such a W
        ((2, 7, 5, 67), (1, 2, 3, 3), "float32", 0.03, 1),
    ],
    ids=str,
)
@pytest.mark.parametrize("loops", ["native"], indirect=True)
def test_native_screening_skips_nothing_that_is_kept(loops, shape, patch, dtype, noise, gain):
    """These images are large and sparse enough, and W near enough to unitary, for rows to be skipped."""
    rng, indices = np.random.default_rng(0), dense.patch_indices(shape, patch)
    x = np.zeros(shape, dtype) + noise * dense.random(rng, shape, dtype)
    x[..., 1:90, 20:55] += 1 + dense.random(rng, (1,), dtype) / 4
    mixing = np.eye(len(indices)) + noise / 10 * dense.random(rng, (len(indices),) * 2, dtype)
    W = (gain * mixing @ rng.permutation(dense.dct(patch))).astype(dtype)
    Z = Coefficients(W[None], x, None, patch, (1,) * len(shape))
    magnitudes = energy(W.astype(complex) @ x.ravel()[indices])
    s = int((magnitudes > 0.02 * gain**2).sum())
    largest = jax.jit(loops.keep_largest)(Z, jnp.int32(s), jnp.float32(1))
    assert np.bitwise_count(largest[0]).sum() == s
    for support, discarded, *_ in (largest, jax.jit(loops.keep_above)(Z, jnp.float32(0.02 * gain**2))):
        kept = np.asarray(unpack(support.reshape(-1, support.shape[-1]), jnp.arange(len(W))))
        assert magnitudes[kept].min() > (1 - 1e-4) * magnitudes[~kept].max()
        assert discarded == pytest.approx(magnitudes[~kept].sum(), rel=2e-5)


@pytest.mark.parametrize("stored", [0, 10**9])
def test_selection_is_exact_whatever_the_hint_and_the_sample(loops, stored, monkeypatch):
    monkeypatch.setattr(xla, "STORED_MAGNITUDES", stored)
    select = jax.jit(lambda Z, s, hint: Codes(Z, loops.keep_largest(Z, s, hint)[0]).dense())
    indices = dense.patch_indices((81, 81), (2, 2))

    @given(st.integers(1, indices.size), st.sampled_from([0, 1e-20, 1, 1e30]), st.integers(0, 99))
    def check(s, hint, seed):
        rng = np.random.default_rng(seed)
        x = rng.integers(-2000, 2000, (81, 81)).astype("float32") * (rng.random((81, 81)) < rng.random())
        x[:, 2::3] *= 2.0 ** rng.integers(-20, 20)  # a column that a sample of one patch in three never sees
        Z = Coefficients(np.eye(4, dtype="float32")[None], x, None, (2, 2), (1, 1))
        np.testing.assert_array_equal(
            select(Z, jnp.int32(s), jnp.float32(hint)), dense.largest(x.ravel()[indices], s)
        )

    check()


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_selection_ends_on_values_that_are_not_finite(loops, bad):
    Z = Coefficients(np.eye(4, dtype="float32")[None], np.full((9, 9), bad, "float32"), None, (2, 2), (1, 1))
    support, discarded, _ = jax.jit(loops.keep_largest)(Z, jnp.int32(30), jnp.float32(1))
    assert (
        not np.isfinite(discarded)
        or not np.isfinite(energy(Codes(Z, support).dense()).astype("float32")).all()
    )
