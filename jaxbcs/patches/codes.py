"""The sparse codes B, held in one bit per entry."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Inexact, Int, UInt32

from jaxbcs._algebra import matmul
from jaxbcs._pytree import Pytree, static
from jaxbcs.patches.grid import PatchGrid, Shape

WORD = 32

Support = UInt32[Array, "*positions word"]
"""Bit r of a patch's words says whether its coefficient r is kept."""


class Coefficients(Pytree):
    """Z = W X, the transformed patches of an image. They are computed a few at a time, never stored.

    Attributes:
        W: The transforms. There is one unless there are labels.
        source: The image.
        labels: Which transform each patch takes.
    """

    W: Inexact[Array, "cluster n n"]
    source: Inexact[Array, "*image"]
    labels: Int[Array, "*positions"] | None
    patch: Shape = static()
    stride: Shape = static()

    @property
    def grid(self) -> PatchGrid:
        return PatchGrid(self.source.shape, self.patch, self.stride)


class Codes(Pytree):
    """B, as the entries of Z that are kept: sparse coding only ever keeps an entry or zeroes it."""

    Z: Coefficients
    support: Support

    @classmethod
    def keeping_all(cls, Z: Coefficients) -> "Codes":
        """Returns B = Z."""
        words = pack(jnp.ones((Z.grid.size, 1), bool))[0]
        return cls(Z, jnp.broadcast_to(words, (*Z.grid.positions, len(words))))

    def dense(self) -> Inexact[Array, "n N"]:
        """Returns B as a matrix."""
        Z, grid = self.Z, self.Z.grid
        candidates = matmul(Z.W, grid.extract(Z.source))
        labels = jnp.zeros(grid.count, int) if Z.labels is None else Z.labels.ravel()
        chosen = jnp.take_along_axis(candidates, labels[None, None], 0)[0]
        return jnp.where(unpack(self.support.reshape(grid.count, -1), jnp.arange(grid.size)), chosen, 0)


def nonzeros(support: Support) -> Int[Array, "*positions"]:
    """Returns how many coefficients each patch keeps."""
    return lax.population_count(support).astype(jnp.int32).sum(-1, dtype=jnp.int32)


def pack(flags: Bool[Array, "n patch"]) -> UInt32[Array, "patch word"]:
    """Packs each patch's flags into words."""
    bits = jnp.where(flags, (1 << np.arange(len(flags))[:, None] % WORD).astype(np.uint32), np.uint32(0))
    rows = [
        lax.index_in_dim(bits, r, keepdims=False) for r in range(len(bits))
    ]  # on a CPU, `sum` would not fuse
    return jnp.stack([reduce(lax.add, rows[r : r + WORD]) for r in range(0, len(rows), WORD)], -1)


def unpack(words: UInt32[Array, "patch word"], rows: Int[Array, " row"]) -> Bool[Array, "row patch"]:
    """Returns these rows of the flags that `pack` took."""
    rows, spread = rows.astype(jnp.uint32)[:, None], words[None, :, 0]
    for word in range(1, words.shape[1]):
        spread = jnp.where(rows >= WORD * word, words[None, :, word], spread)
    return spread & (1 << rows % WORD) != 0
