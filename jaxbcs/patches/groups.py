"""Groups of similar patches: finding and weighting them, reading them from an image, adding them back."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._pytree import Pytree, static
from jaxbcs.patches.grid import PatchGrid, Shape
from jaxbcs.patches.matching import match_patches

Image = Inexact[Array, "*image"]

GROUPS_AT_ONCE = 512
BALANCING_ROUNDS = 6


class Layout(NamedTuple):
    """Groups on a flat canvas: pixel i of a member is canvas[start + offsets[i]].

    Attributes:
        fold: Takes sums on the canvas back to the image.
    """

    canvas: Inexact[Array, " pixel"]
    starts: Int[Array, "group member"]
    offsets: Int[np.ndarray, " n"]
    fold: Callable[[Array], Image]


class Groups(Pytree):
    """One group for each patch of a grid.

    Attributes:
        shifts: Where each member starts, in flat pixels from the group's own patch.
        weights: The members' weights in the objective.
        coverage: For each pixel, the sum of the weights of the members that hold it: G's diagonal.
    """

    shifts: Int[Array, "*positions member"]
    weights: Float[Array, "*positions member"]
    coverage: Float[Array, "*image"]
    patch: Shape = static()
    stride: Shape = static()

    @classmethod
    def find(cls, grid: PatchGrid, x: Image, size: int, radius: int) -> "Groups":
        """Groups each patch with its nearest ones in x, weighted so that each pixel counts about n times.

        Unweighted, plain patches join many groups and edges few, and the image update then pushes the
        data's residual into the edges.
        """
        starts = match_patches(grid, x, size, radius).astype(jnp.int32)

        def over_patch(values: Array, direction: int) -> Array:
            for axis in grid.axes:
                values = sum(jnp.roll(values, direction * shift, axis) for shift in range(grid.patch[axis]))  # type: ignore[assignment]
            return values

        def balance(weights: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            coverage = over_patch(
                jnp.zeros(x.size, weights.dtype).at[starts].add(weights).reshape(x.shape), 1
            )
            return weights * grid.size**2 / over_patch(coverage, -1).ravel()[starts], (weights, coverage)

        _, rounds = lax.scan(balance, jnp.ones(starts.shape, x.real.dtype), length=BALANCING_ROUNDS)
        shape = (*grid.positions, size)
        return cls(
            (starts - starts[:, :1]).reshape(shape),
            rounds[0][-1].reshape(shape),
            rounds[1][-1],
            grid.patch,
            grid.stride,
        )

    def map(
        self,
        function: Callable[
            [Inexact[Array, "group member n"], Float[Array, "group member"]], tuple[Array, Any]
        ],
        x: Image,
    ) -> tuple[Image, Any]:
        """Calls `function(patches, weights)`, which returns new patches and figures, on batches of groups.

        Returns the weighted sum of the new patches in their places, and the figures of each group.
        """
        grid = PatchGrid(x.shape, self.patch, self.stride)
        canvas, starts, offsets, fold = self.laid_out(x)
        batches = math.ceil(grid.count / GROUPS_AT_ONCE)

        def batched(values: Array, spare: int) -> Array:
            values = jnp.pad(
                values.reshape(grid.count, -1), [(0, -grid.count % batches), (0, 0)], constant_values=spare
            )
            return values.reshape(batches, -1, values.shape[1])

        @jax.checkpoint
        def body(sums: Array, batch: tuple[Array, Array]) -> tuple[Array, Any]:
            pixels, weights = batch[0][..., None] + np.reshape(offsets, (1, 1, -1)), batch[1]
            patches, figures = function(canvas.at[pixels].get(mode="clip"), weights)
            return sums.at[pixels].add(weights[..., None] * patches, mode="drop"), figures

        # Spare groups lie beyond the canvas, and so add nothing.
        sums, figures = lax.scan(
            body, jnp.zeros_like(canvas), (batched(starts, canvas.size), batched(self.weights, 1))
        )
        figures = jax.tree.map(
            lambda f: f.reshape(-1, *f.shape[2:])[: grid.count].reshape(grid.positions + f.shape[2:]), figures
        )
        return fold(sums), figures

    def laid_out(self, x: Image) -> Layout:
        """Returns where the members lie in x, once that is extended so that no patch wraps."""
        grid = PatchGrid(x.shape, self.patch, self.stride)
        span = PatchGrid(x.shape, self.patch).span(x.shape)
        pixels = jnp.arange(x.size, dtype=jnp.int32).reshape(x.shape)
        own = pixels[tuple(slice(None, None, step) for step in grid.stride)]
        starts = jnp.ravel_multi_index(
            jnp.unravel_index(own[..., None] + self.shifts, x.shape), span, mode="clip"
        )
        offsets = np.array(np.ravel_multi_index(np.indices(grid.patch).reshape(x.ndim, -1), span), np.int32)
        flat_starts = starts.reshape(grid.count, -1).astype(jnp.int32)
        return Layout(
            grid.wrap(x, span).ravel(), flat_starts, offsets, lambda sums: grid.fold(sums.reshape(span))
        )
