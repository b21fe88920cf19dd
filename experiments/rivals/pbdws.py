"""PBDWS (Ning et al., Magn. Reson. Imaging 31:1611, 2013): directional Haar transforms of wavelet patches."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact, Int

from experiments.rivals.splitting import Image, continuation, falling, hard, soft, zero_filled
from experiments.rivals.wavelets import HAAR, haar_matrix, undecimated
from jaxbcs import Operator
from jaxbcs.patches import PatchGrid

PATCH, STRIDE = 8, 4
PATCHES_AT_ONCE = 2048
GUIDE_THRESHOLDS = (0.1, 0.001)


def pbdws(
    op: Operator,
    y: Array,
    *,
    levels: int = 3,
    thresholds: tuple[float, float] = (0.2, 0.04),
    iterations: int = 20,
    guides: int = 2,
    nu: float = 1e4,
) -> Image:
    """Minimises the l0 norm of the patches of undecimated Haar subbands, each read along its own direction.

    Directions are chosen in a guide: a shift-invariant wavelet reconstruction, and then each result.

    Tuned on the paper's 7x case, over 2 and 3 levels, first thresholds from 0.1 to 0.4 and last ones from
    0.015 to 0.06.

    Args:
        op: The operator A.
        y: The measurements.
        levels: The depth of the wavelet transform.
        thresholds: The first and last hard threshold, the authors' sqrt(2 / beta).
        iterations: Iterations for each guide.
        guides: How many times to choose directions and reconstruct.
        nu: The weight of the data, the authors' lambda / beta.
    """
    x, orders = (
        _first_guide(op, y, nu, falling(GUIDE_THRESHOLDS, iterations), levels),
        direction_orders(PATCH),
    )
    for _ in range(guides):
        chosen = best_directions(np.asarray(_patches(undecimated(x, HAAR, levels))), orders)
        x = _reconstruct(op, y, x, nu, orders[chosen], falling(thresholds, iterations), levels)
    return x


def direction_orders(side: int) -> Int[np.ndarray, "direction n"]:
    """Returns every order in which a sweeping line can meet the pixels of a patch: 72 for 8x8."""
    v, u = np.indices((side, side)).reshape(2, -1)
    ties = np.unique(np.round(np.arctan2(v[:, None] - v, u[:, None] - u) % np.pi, 9))
    angles = (ties + np.append(ties[1:], np.pi)) / 2
    return np.argsort(np.outer(np.cos(angles), v) - np.outer(np.sin(angles), u)).astype(np.int32)


def best_directions(patches: Inexact[np.ndarray, "N n"], orders: np.ndarray) -> Int[np.ndarray, " N"]:
    """Returns the order with the least energy outside the largest quarter of the Haar coefficients."""
    size = patches.shape[1]
    transforms = haar_matrix(size).T[np.argsort(orders)]
    chosen = []
    for chunk in np.array_split(patches, -(-len(patches) // PATCHES_AT_ONCE)):
        parts = np.stack([chunk.real, chunk.imag])
        energies = (np.sort(np.square(parts @ transform).sum(axis=0)) for transform in transforms)
        chosen.append(np.argmin([energy[:, : -size // 4].sum(axis=1) for energy in energies], axis=0))
    return np.concatenate(chosen)


@jax.jit
def _patches(bands: Array) -> Array:
    return PatchGrid(bands.shape, (PATCH, PATCH), STRIDE).extract(bands).T


@partial(jax.jit, static_argnames="levels")
def _first_guide(op: Operator, y: Array, nu: float, thresholds: Array, levels: int) -> Image:
    T = partial(undecimated, lowpass=HAAR, levels=levels)
    return continuation(op, y, zero_filled(op, y), nu, T, jnp.ones((1, 1)), soft, thresholds)


@partial(jax.jit, static_argnames="levels")
def _reconstruct(
    op: Operator, y: Array, x: Image, nu: float, orders: Int[Array, "N n"], thresholds: Array, levels: int
) -> Image:
    places = jnp.arange((3 * levels + 1) * x.size).reshape(-1, *x.shape)
    places = jnp.take_along_axis(_patches(places), orders, 1)
    # Patches cover a side that is no multiple of the stride unevenly: even that out, to keep the frame tight.
    evenly = (PATCH / STRIDE / np.sqrt(PatchGrid(x.shape, PATCH, STRIDE).coverage())).astype(np.float32)

    def T(x: Image) -> Array:
        bands = undecimated(x, HAAR, levels) * evenly[None]
        return jnp.matmul(bands.ravel()[places], haar_matrix(PATCH**2).T, precision="highest")

    return continuation(op, y, x, nu, T, jnp.full((1, 1), (PATCH / STRIDE) ** 2), hard, thresholds)
