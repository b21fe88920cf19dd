"""The hot loops in plain JAX, for every platform and precision. `loops.py` says what each computes."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import matmul, squared, total
from jaxbcs.patches.codes import Codes, Coefficients, Support, add_rows, pack, unpack
from jaxbcs.patches.search import PROBES, Bracket, narrow
from jaxbcs.patches.tiles import Corner, Tiles

# Selection reads the magnitudes several times. Up to so many are stored; more are recomputed.
STORED_MAGNITUDES = 2**25

Columns = Float[Array, "channel*n patch"]
Magnitudes = Float[Array, "n patch"]


class _Analysis:
    """Computes Z a tile at a time, in real arithmetic."""

    def __init__(self, Z: Coefficients):
        self.tiles, self.n = Tiles(Z.grid), Z.grid.size
        self.canvas, self.labels = self.tiles.canvas(Z.source), self.tiles.split(Z.labels)
        self.W = jnp.block([[Z.W.real, -Z.W.imag], [Z.W.imag, Z.W.real]]) if jnp.iscomplexobj(Z.W) else Z.W

    def coefficients(self, corner: Corner, labels: Array | None) -> Columns:
        return _by_label(self.W, self.tiles.read(self.canvas, corner), labels)

    def codes(self, corner: Corner, labels: Array | None, words: Array) -> Columns:
        channels = self.coefficients(corner, labels).reshape(len(self.canvas), self.n, -1)
        return jnp.where(unpack(words, self.n)[None], channels, 0).reshape(-1, len(words))

    def magnitudes(self, corner: Corner, labels: Array | None) -> Magnitudes:
        """Returns |Z|^2, which is zero where the tile overhangs."""
        return self.tiles.trim(corner, self.squares(self.coefficients(corner, labels)))

    def squares(self, columns: Columns) -> Magnitudes:
        return reduce(jnp.add, map(squared, jnp.split(columns, len(self.canvas))))

    def sweep(self, function: Callable[..., Any], *per_tile: Any) -> Any:
        """Returns `function(magnitudes, *shares)` for each tile."""

        def body(_: None, corner: Corner, labels: Array | None, *shares: Any) -> Any:
            return None, function(self.magnitudes(corner, labels), *shares)

        return self.tiles.scan(body, None, self.labels, *per_tile)[1]


def _by_label(matrices: Float[Array, "cluster m m"], columns: Columns, labels: Array | None) -> Columns:
    """Multiplies each column by the matrix that its label picks."""
    if labels is None:
        return matmul(matrices[0], columns)

    def pick(k: int, result: Columns) -> Columns:
        return jnp.where(labels[None] == k, matmul(matrices[k], columns), result)

    return lax.fori_loop(0, len(matrices), pick, columns)


def _partition(magnitudes: Magnitudes, kept: Array) -> tuple[Array, Array]:
    """Returns the packed flags, and the sum of the magnitudes that they leave out."""
    return pack(kept), add_rows(jnp.where(kept, 0, magnitudes)).sum()


def keep_above(Z: Coefficients, floor: Float[Array, "*#positions"]) -> tuple[Support, Array]:
    analysis = _Analysis(Z)
    floors = analysis.tiles.split(jnp.broadcast_to(floor, Z.grid.positions))
    words, left = analysis.sweep(
        lambda magnitudes, floor: _partition(magnitudes, (magnitudes >= floor[None]) & (magnitudes > 0)),
        floors,
    )
    return analysis.tiles.join(words), left.sum()


def keep_largest(
    Z: Coefficients, count: Array, hint: Array, axis: str | None = None
) -> tuple[Support, Array, Array]:
    analysis, grid, sweep = _Analysis(Z), Z.grid, None
    if grid.size * grid.count <= STORED_MAGNITUDES:
        stored = analysis.sweep(lambda magnitudes: magnitudes)
        sweep = lambda function, *per_tile: jax.vmap(function)(stored, *per_tile)  # noqa: E731
    sweep = sweep or analysis.sweep
    shards, shard = (1, 0) if axis is None else (lax.axis_size(axis), lax.axis_index(axis))
    patches = grid.count * shards
    columns = analysis.tiles.split(
        jnp.arange(grid.count, dtype=jnp.int32).reshape(grid.positions) + shard * grid.count
    )

    def key(magnitudes: Any) -> Array:
        """The bits of a positive float, read as an integer, sort as the float does."""
        return lax.stop_gradient(jnp.asarray(magnitudes, hint.dtype)).view(f"int{8 * hint.dtype.itemsize}")

    def priority(columns: Array) -> Array:
        """Among equal magnitudes the entry of Z that comes first, row by row, has the highest."""
        return np.arange(grid.size, 0, -1, np.int32)[:, None] * patches - columns[None]

    def counter(rank: Callable[[Magnitudes, Array], Array]) -> Callable[[Array], Array]:
        return lambda probes: total(
            sweep(lambda *tile: _tally(rank(*tile), probes), columns).sum(0, jnp.int32), axis
        )

    # First the s-th magnitude; then, if equal ones straddle it, the last of them to be kept.
    none, everything, tiny = jnp.int32(0), jnp.int32(grid.size * patches), key(jnp.finfo(hint.dtype).tiny)
    level = narrow(
        counter(lambda magnitudes, _: key(magnitudes)),
        count,
        Bracket(tiny - 1, key(np.inf), everything + 1, none),
        key(hint * np.array([0.5, 0.85, 1, 1.2], hint.dtype)),
    )
    threshold = jnp.maximum(level.low, tiny)  # a zero is never kept
    tied = jnp.where((level.low >= tiny) & (level.reach_low > count), level.reach_low - level.reach_high, 0)
    last = narrow(
        counter(lambda magnitudes, columns: jnp.where(key(magnitudes) == threshold, priority(columns), 0)),
        count - level.reach_high,
        Bracket(none, everything + 1, tied, none),
        everything // (PROBES + 1) * np.arange(1, PROBES + 1, dtype=np.int32),
    ).low

    def choose(magnitudes: Magnitudes, columns: Array) -> tuple[Array, Array]:
        return _partition(magnitudes, key(magnitudes) >= threshold + (priority(columns) < last))

    words, left = sweep(choose, columns)
    return analysis.tiles.join(words), left.sum(), threshold.view(hint.dtype)


def _tally(keys: Int[Array, "n patch"], probes: Int[Array, " probe"]) -> Int[Array, " probe"]:
    """Counts the keys that reach each probe. The counters share a word, so the keys are read once."""
    hits = reduce(lax.add, [(keys >= probes[i]).astype(jnp.uint32) << 8 * i for i in range(PROBES)])
    words = jnp.stack([add_rows(hits[r : r + 255]) for r in range(0, len(hits), 255)])
    return lax.bitcast_convert_type(words.ravel(), jnp.uint8).astype(jnp.int32).sum(0, jnp.int32)


def cluster(Z: Coefficients, floor: Float[Array, "*#positions"]) -> Int[Array, "*positions"]:
    analysis = _Analysis(Z)

    def body(_: None, corner: Corner, floor: Array) -> tuple[None, Array]:
        X = analysis.tiles.read(analysis.canvas, corner)
        costs = lax.map(lambda W: jnp.minimum(analysis.squares(matmul(W, X)), floor[None]).sum(0), analysis.W)
        return None, costs.argmin(0).astype(jnp.int32)

    floors = analysis.tiles.split(jnp.broadcast_to(floor, Z.grid.positions))
    return analysis.tiles.join(analysis.tiles.scan(body, None, floors)[1])


def synthesize(B: Codes) -> Inexact[Array, "*image"]:
    analysis = _Analysis(B.Z)
    tiles, adjoints = analysis.tiles, analysis.W.mT

    def body(canvas: Array, corner: Corner, labels: Array | None, words: Array) -> tuple[Array, None]:
        return tiles.add(
            canvas, corner, _by_label(adjoints, analysis.codes(corner, labels, words), labels)
        ), None

    return tiles.image(
        tiles.scan(body, jnp.zeros_like(analysis.canvas), analysis.labels, tiles.split(B.support))[0]
    )


def cross(B: Codes, x: Inexact[Array, "*image"]) -> Inexact[Array, "cluster n n"]:
    analysis = _Analysis(B.Z)
    tiles, n = analysis.tiles, analysis.n
    canvas = tiles.canvas(x)

    def body(sums: Array, corner: Corner, labels: Array | None, words: Array) -> tuple[Array, None]:
        X, codes = tiles.read(canvas, corner), analysis.codes(corner, labels, words)
        if labels is None:
            return sums + matmul(X, codes.T)[None], None
        return sums + lax.map(
            lambda k: matmul(X, jnp.where(labels[None] == k, codes, 0).T), jnp.arange(len(sums))
        ), None

    S = tiles.scan(body, jnp.zeros_like(analysis.W), analysis.labels, tiles.split(B.support))[0]
    return lax.complex(S[:, :n, :n] + S[:, n:, n:], S[:, n:, :n] - S[:, :n, n:]) if jnp.iscomplexobj(x) else S
