"""A first union for a series: one transform for each kind of signal curve that the image holds."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Inexact

from jaxbcs._algebra import hermitian, matmul, squared
from jaxbcs.priors.protocol import Image
from jaxbcs.priors.spectra import eigenvectors
from jaxbcs.priors.transforms import dct

ROUNDS = 12  # of k-means: it only has to start the learning


def curve_transforms(x: Image, patch: tuple[int, ...], clusters: int) -> Inexact[Array, "cluster n n"]:
    """Sorts the curves along the patch's first axis by shape, and returns each kind's principal curves
    times the DCT in space.

    Learning from the DCT along the series would take hundreds of iterations to find these.
    """
    curves = _mean_curves(lax.stop_gradient(x), patch)
    brightness = jnp.sqrt(squared(curves).sum(0))
    curves *= lax.rsqrt(jnp.where(brightness > 0, brightness, 1))  # each counts by its brightness

    def members(centres: Array) -> Array:
        likeness = matmul(centres.conj(), curves)
        return jnp.where(squared(likeness).argmax(0) == jnp.arange(clusters)[:, None], likeness, 0)

    def moved(_: int, centres: Array) -> Array:
        centres = matmul(members(centres).conj(), curves.T)
        return centres * lax.rsqrt(squared(centres).sum(1, keepdims=True) + 1e-20)

    even = (jnp.arange(clusters) + 0.5) / clusters * brightness.sum()
    seeds = curves[:, (brightness.cumsum() < even[:, None]).sum(1).clip(max=len(brightness) - 1)].T
    own = (members(lax.fori_loop(0, ROUNDS, moved, moved(0, seeds))) != 0)[:, None] * curves
    bases = hermitian(eigenvectors(matmul(own, hermitian(own))))
    return jnp.kron(bases, jnp.asarray(dct(patch[1:]), x.dtype)[None])


def _mean_curves(x: Image, patch: tuple[int, ...]) -> Inexact[Array, "frame sample"]:
    """Returns the mean curve of each patch, of those that tile the image."""
    patch = (1,) * (x.ndim - len(patch)) + patch
    tiles = x[tuple(slice(size // side * side) for size, side in zip(x.shape, patch, strict=True))]
    tiles = tiles.reshape(
        [n for size, side in zip(x.shape, patch, strict=True) for n in (size // side, side)]
    )
    first = next(axis for axis, side in enumerate(patch) if side > 1)
    means = tiles.mean([2 * axis + 1 for axis in range(first + 1, x.ndim)])
    return jnp.moveaxis(means, 2 * first + 1, 0).reshape(patch[first], -1)
