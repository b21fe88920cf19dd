"""Block matching: finding, for each patch, the nearby patches most like it."""

import math
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import squared
from jaxbcs.kernel import choice
from jaxbcs.operators._arrays import inexact
from jaxbcs.patches import native
from jaxbcs.patches.grid import PatchGrid

DISTANCES_AT_ONCE = 2**23


@partial(jax.jit, static_argnames=("grid", "group", "radius"))
def match_patches(
    grid: PatchGrid, guide: Inexact[Array, "*image"], group: int, radius: int
) -> Int[Array, "N group"]:
    """Returns for each patch of the grid where its nearest patches in the guide start, itself first.

    A start is a flat pixel number, and so also a column of `extract` on a grid of stride 1.

    Args:
        grid: The patches to find matches for.
        guide: The image in which patches are compared, by their l2 distance.
        group: How many patches to return for each.
        radius: How far to look, in pixels, along each axis that a patch extends along.
    """
    reach = [
        min(radius, (size - 1) // 2) * (p > 1) for size, p in zip(grid.image_shape, grid.patch, strict=True)
    ]
    shifts = np.indices([2 * r + 1 for r in reach], np.int32).reshape(len(reach), -1).T - np.array(
        reach, np.int32
    )
    shifts = shifts[np.argsort((shifts**2).sum(1), kind="stable")]  # of equal distances, the nearest wins
    if group > len(shifts):
        raise ValueError(
            f"group is {group}, but only {len(shifts)} patches lie within radius {radius} in this image"
        )
    guide, span = lax.stop_gradient(inexact(guide)), grid.span(grid.positions)
    wide = jnp.pad(guide, [(r, r + s - n) for r, s, n in zip(reach, span, guide.shape, strict=True)], "wrap")
    origins = np.indices(grid.positions, np.int32).reshape(guide.ndim, -1).T * np.array(grid.stride, np.int32)
    portable = partial(_nearest_on_xla, grid, shifts, group)
    kernel = partial(_nearest_on_kernel, grid, origins + reach, shifts, group)
    chosen = portable(wide) if choice.obstacle(wide.dtype) else choice.run(kernel, portable, wide)
    starts = origins[:, None] + jnp.asarray(shifts)[chosen]
    return jnp.ravel_multi_index(tuple(jnp.moveaxis(starts, -1, 0)), grid.image_shape, mode="wrap")


def _nearest_on_kernel(
    grid: PatchGrid, origins: np.ndarray, shifts: np.ndarray, group: int, wide: Array
) -> Int[Array, "N group"]:
    parts = jnp.stack([wide.real, wide.imag]) if jnp.iscomplexobj(wide) else wide[None]
    steps = np.array([math.prod(parts.shape[axis + 1 :]) for axis in range(parts.ndim)])
    offsets = steps @ np.indices((len(parts), *grid.patch)).reshape(parts.ndim, -1)
    return native.match(parts.ravel(), origins @ steps[1:], offsets, shifts @ steps[1:], group)


def _nearest_on_xla(grid: PatchGrid, shifts: np.ndarray, group: int, wide: Array) -> Int[Array, "N group"]:
    """Returns which of the shifts each patch takes, in a guide that is extended by their reach."""
    reach, span = shifts.max(0).tolist(), grid.span(grid.positions)
    centre = lax.dynamic_slice(wide, reach, span)

    def likeness(index: Int[Array, ""]) -> Float[Array, " N"]:
        distance = squared(
            lax.dynamic_slice(wide, jnp.asarray(shifts + np.array(reach, np.int32))[index], span) - centre
        )
        for axis, (p, step, count) in enumerate(zip(grid.patch, grid.stride, grid.positions, strict=True)):
            distance = reduce(
                jnp.add,
                (lax.slice_in_dim(distance, i, i + (count - 1) * step + 1, step, axis) for i in range(p)),
            )
        return jnp.where(index < len(shifts), -distance.ravel(), -jnp.inf)

    def keep_best(best: tuple[Array, Array], indices: Array) -> tuple[tuple[Array, Array], None]:
        values, order = lax.top_k(jnp.hstack([best[0], lax.map(likeness, indices).T]), group)
        known = jnp.take_along_axis(best[1], order, 1, mode="clip")
        return (values, jnp.where(order < group, known, indices[0] + order - group)), None

    rounds = math.ceil(len(shifts) / max(DISTANCES_AT_ONCE // grid.count, group))
    indices = jnp.arange(rounds * math.ceil(len(shifts) / rounds), dtype=jnp.int32).reshape(rounds, -1)
    nothing = (
        jnp.full((grid.count, group), -jnp.inf, wide.real.dtype),
        jnp.zeros((grid.count, group), jnp.int32),
    )
    return lax.scan(keep_best, nothing, indices)[0][1]
