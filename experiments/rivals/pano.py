"""PANO (Qu et al., Med. Image Anal. 18:843, 2014): a 3-D Haar transform of groups of similar patches."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from experiments.rivals.splitting import Image, continuation, falling, soft, zero_filled
from experiments.rivals.wavelets import haar_matrix
from jaxbcs import Operator
from jaxbcs.patches import PatchGrid, match_patches


def pano(
    op: Operator,
    y: Array,
    *,
    patch: int = 8,
    stride: int = 4,
    group: int = 8,
    radius: int = 19,
    thresholds: tuple[float, float] = (1.0, 0.005),
    iterations: int = 25,
    guides: int = 2,
    nu: float = 1e4,
) -> Image:
    """Minimises the l1 norm of every group's Haar coefficients, subject to the data.

    Patches are matched in a guide: the zero-filled image, and then each result.

    Tuned on the paper's 7x case, over first thresholds from 0.03 to 1 and last ones from 0.002 to 0.02.
    A high first threshold matters most: it fills the gaps near the centre of k-space.

    Args:
        op: The operator A.
        y: The measurements.
        patch: The side of a patch, a power of two.
        stride: The step between the patches that head a group.
        group: Patches in a group, a power of two.
        radius: How far to look for them.
        thresholds: The first and last soft threshold, the authors' 1 / beta.
        iterations: Iterations for each guide.
        guides: How many times to match and reconstruct.
        nu: The weight of the data, the authors' lambda / beta.
    """
    x = zero_filled(op, y)
    for _ in range(guides):
        starts = match_patches(PatchGrid(x.shape, patch, stride), x, group, radius)
        x = _reconstruct(op, y, x, nu, starts, falling(thresholds, iterations), patch)
    return x


@partial(jax.jit, static_argnames="patch")
def _reconstruct(
    op: Operator, y: Array, x: Image, nu: float, starts: Int[Array, "N group"], thresholds: Array, patch: int
) -> Image:
    pixels = PatchGrid(x.shape, patch, 1).extract(jnp.arange(x.size).reshape(x.shape)).T[starts.T]
    across, within = haar_matrix(len(pixels)), np.kron(haar_matrix(patch), haar_matrix(patch))

    def T(x: Image) -> Array:
        return jnp.einsum("ag,gjn,bn->ajb", across, x.ravel()[pixels], within, precision="highest")

    coverage = jnp.bincount(pixels.ravel(), length=x.size).reshape(x.shape).astype(x.real.dtype)
    return continuation(op, y, x, nu, T, coverage, soft, thresholds)
