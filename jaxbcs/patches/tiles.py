"""Walking over an image's patches a tile at a time, so that X never exists whole."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs.patches.grid import PatchGrid

# Entries of X in a tile. On a CPU, X and W X then stay in cache; accelerators need long products.
ENTRIES = {"cpu": 300_000}
ENTRIES_ELSEWHERE = 20_000_000
WIDEST = 128  # patches, in a tile that stays in cache: the more compact it is, the fewer rows of B it uses

Corner = Int[Array, " axis"]
"""The position of a tile's first patch."""


class Tiles:
    """Equal boxes of patches that cover a grid, overhanging it where they must.

    A complex image is held as two real channels: XLA's real products are much the faster.
    """

    def __init__(self, grid: PatchGrid):
        room = max(ENTRIES.get(jax.default_backend(), ENTRIES_ELSEWHERE) // grid.size, 1)
        self.are_small = jax.default_backend() in ENTRIES and grid.count > room
        box: list[int] = []
        for length in reversed(grid.positions):
            longest = min(room, WIDEST) if self.are_small and not box and len(grid.positions) > 1 else room
            box.insert(0, math.ceil(length / math.ceil(length / longest)))
            room = max(room // box[0], 1)
        self.grid, self.box = grid, tuple(box)
        self.counts = tuple(
            math.ceil(length / side) for length, side in zip(grid.positions, box, strict=True)
        )
        self.positions = tuple(count * side for count, side in zip(self.counts, box, strict=True))
        self.corners = np.indices(self.counts, np.int32).reshape(len(box), -1).T * np.array(box, np.int32)

    def scan(self, body: Callable[..., tuple[Any, Any]], carry: Any, *per_tile: Any) -> tuple[Any, Any]:
        """Runs `body(carry, corner, *shares)` on each tile. A gradient recomputes it, to store no X."""
        return lax.scan(jax.checkpoint(lambda c, args: body(c, *args)), carry, (self.corners, *per_tile))

    def split(self, values: Array | None) -> Array | None:
        """Rearranges values per patch, (*positions, ...), as (tile, patch in the tile, ...)."""
        if values is None:
            return None
        ndim, rest = len(self.box), values.shape[len(self.box) :]
        overhang = [(0, new - old) for new, old in zip(self.positions, self.grid.positions, strict=True)]
        values = jnp.pad(values, overhang + [(0, 0)] * len(rest))
        values = values.reshape(*np.stack([self.counts, self.box], 1).ravel(), *rest)
        return jnp.moveaxis(values, range(0, 2 * ndim, 2), range(ndim)).reshape(len(self.corners), -1, *rest)

    def join(self, values: Array) -> Array:
        """The inverse of `split`."""
        ndim, rest = len(self.box), values.shape[2:]
        values = jnp.moveaxis(
            values.reshape(*self.counts, *self.box, *rest), range(ndim), range(0, 2 * ndim, 2)
        )
        return values.reshape(*self.positions, *rest)[tuple(map(slice, self.grid.positions))]

    def trim(self, corner: Corner, values: Float[Array, "n patch"]) -> Float[Array, "n patch"]:
        """Zeroes the values of a tile's patches that lie beyond the grid."""
        if self.positions == self.grid.positions:
            return values
        where = jnp.indices(self.box, jnp.int32).reshape(len(self.box), -1) + corner[:, None]
        return jnp.where((where < np.array(self.grid.positions, np.int32)[:, None]).all(0)[None], values, 0)

    def canvas(self, x: Inexact[Array, "*image"]) -> Float[Array, "channel *span"]:
        """Returns the image as real channels, extended to hold every tile."""
        return self.grid.canvas(x, self.positions)

    def read(self, canvas: Float[Array, "channel *span"], corner: Corner) -> Float[Array, "channel*n patch"]:
        """Returns a tile's patches as columns."""
        return self.grid.cut(canvas, self.box, self._start(corner))

    def add(self, canvas: Array, corner: Corner, columns: Float[Array, "channel*n patch"]) -> Array:
        """Adds a tile's columns onto the canvas, as patches."""
        block, start = self.grid.paste(columns, self.box), self._start(corner)
        return lax.dynamic_update_slice(canvas, lax.dynamic_slice(canvas, start, block.shape) + block, start)

    def _start(self, corner: Corner) -> list[Array]:
        return [jnp.int32(0), *(corner * np.array(self.grid.stride, np.int32))]
