import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbcs.patches import PatchGrid, circulant, match_patches, matching
from tests import dense

pytestmark = pytest.mark.usefixtures("quick_compile")


@st.composite
def geometries(draw):
    shape = draw(st.lists(st.integers(1, 6), min_size=1, max_size=4))
    patch = [draw(st.integers(1, min(size, 3))) for size in shape[draw(st.integers(0, len(shape) - 1)) :]]
    return tuple(shape), patch, [draw(st.integers(1, extent)) for extent in patch]


@given(geometries())
def test_patches_are_those_of_brute_force(geometry):
    grid, indices = PatchGrid(*geometry), dense.patch_indices(*geometry)
    rng = np.random.default_rng(0)
    x, columns = (dense.random(rng, shape, "complex64") for shape in (grid.image_shape, indices.shape))
    np.testing.assert_array_equal(jax.jit(grid.extract)(x), x.ravel()[indices])
    expected = dense.overlap_add(columns, indices, x.shape)
    np.testing.assert_allclose(jax.jit(grid.overlap_add)(columns), expected, atol=1e-5)
    assert (grid.coverage() == np.bincount(indices.ravel()).reshape(x.shape)).all()


@settings(max_examples=8)
@given(geometries())
def test_sums_over_all_patches_are_convolutions(geometry):
    grid, indices = PatchGrid(*geometry[:2]), dense.patch_indices(*geometry[:2])
    rng = np.random.default_rng(0)
    x, W = (dense.random(rng, shape, "complex64") for shape in (grid.image_shape, (grid.size,) * 2))
    X = x.ravel()[indices]
    gram, spectrum = jax.jit(lambda x, W: (circulant.gram(grid, x), circulant.spectrum(grid, W)))(x, W)
    np.testing.assert_allclose(gram, X @ X.conj().T, atol=1e-5 * x.size)
    by_fft = np.fft.ifftn(spectrum * np.fft.fftn(x, axes=grid.axes), axes=grid.axes)
    np.testing.assert_allclose(
        by_fft, dense.overlap_add(W.conj().T @ W @ X, indices, x.shape), atol=1e-4 * W.size
    )


@pytest.mark.parametrize(("shape", "at_once"), [((13, 10), 1), ((2, 9, 8), 10**6)])
def test_matches_are_the_nearest_patches_in_the_window(shape, at_once, monkeypatch):
    monkeypatch.setattr(matching, "DISTANCES_AT_ONCE", at_once)
    x = dense.random(np.random.default_rng(0), shape, "complex64")
    X, pixels = x.ravel()[dense.patch_indices(shape, (3, 4))], np.arange(x.size).reshape(shape)
    found = match_patches(PatchGrid(shape, (3, 4), 3), x, group=6, radius=2)
    for start, members in zip(dense.patch_indices(shape, (3, 4), 3)[0], found, strict=True):
        near = np.array([np.roll(pixels, (i - 2, j - 2), (-2, -1)).flat[start] for i, j in np.ndindex(5, 5)])
        np.testing.assert_array_equal(
            members, near[np.argsort(np.linalg.norm(X[:, near] - X[:, [start]], axis=0))[:6]]
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((5, 9), 6), "patch .* does not fit"),
        (((9, 9), (2, 2, 2)), "patch .* does not fit"),
        (((9, 9, 9), 4), "patch=4 is ambiguous"),
        (((9, 9), 0), "patch must be"),
        (((9, 9), 2.5), "patch must be"),
        (((9, 9), 3, 4), "stride .* left out"),
    ],
)
def test_bad_geometry_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        PatchGrid(*arguments)
