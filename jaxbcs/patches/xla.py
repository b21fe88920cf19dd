"""The hot loops in plain JAX, for every platform and precision. `loops.py` says what each computes."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import matmul, squared, total
from jaxbcs.patches.codes import Codes, Coefficients, Support, pack, unpack
from jaxbcs.patches.search import PROBES, Bracket, narrow
from jaxbcs.patches.tiles import Corner, Tiles

# Selection reads the magnitudes several times. Up to so many are stored; more are recomputed.
STORED_MAGNITUDES = 2**25
STREAMS = 4  # read side by side: many more evict each other from a CPU's cache
HEIGHTS = np.array([1, 2, 3, 4, 5, 6, 9]) / 9  # shares of the rows of B

Columns = Float[Array, "channel*n patch"]
Magnitudes = Float[Array, "n patch"]


class _Analysis:
    """Computes Z a tile at a time, in real arithmetic."""

    def __init__(self, Z: Coefficients):
        self.tiles, self.n = Tiles(Z.grid), Z.grid.size
        self.canvas, self.labels = self.tiles.canvas(Z.source), self.tiles.split(Z.labels)
        self.W = jnp.block([[Z.W.real, -Z.W.imag], [Z.W.imag, Z.W.real]]) if jnp.iscomplexobj(Z.W) else Z.W

    def with_codes(
        self, use: Callable[..., Array], corner: Corner, labels: Array | None, words: Array
    ) -> Array:
        """Returns `use(rows, their part of W, their part of B)`, for rows that hold a tile's non-zeros.

        Most rows of a small tile are empty, so products are compiled for a few heights, and take the least.
        """
        X, n, channels = self.tiles.read(self.canvas, corner), self.n, len(self.canvas)

        def among(rows: Array) -> Array:
            kept = unpack(words, rows)
            rows = jnp.concatenate([rows + n * channel for channel in range(channels)])
            W = self.W[:, rows]
            codes = jnp.where(kept[None], _by_label(W, X, labels).reshape(channels, *kept.shape), 0)
            return use(rows, W, codes.reshape(len(rows), -1))

        if not self.tiles.are_small:
            return among(jnp.arange(n))
        used = unpack(lax.reduce(words, np.uint32(0), lax.bitwise_or, [0])[None], jnp.arange(n))[:, 0]
        order, heights = jnp.argsort(~used), np.unique(np.ceil(n * HEIGHTS).astype(int))
        return lax.switch(
            (used.sum() > heights).sum(), [lambda height=height: among(order[:height]) for height in heights]
        )

    def magnitudes(self, corner: Corner, labels: Array | None) -> Magnitudes:
        """Returns |Z|^2, which is zero where the tile overhangs."""
        return self.tiles.trim(
            corner, self.squares(_by_label(self.W, self.tiles.read(self.canvas, corner), labels))
        )

    def squares(self, columns: Columns) -> Magnitudes:
        return reduce(jnp.add, map(squared, jnp.split(columns, len(self.canvas))))

    def sweep(self, function: Callable[..., Any], *per_tile: Any) -> Any:
        """Returns `function(magnitudes, *shares)` for each tile."""

        def body(_: None, corner: Corner, labels: Array | None, *shares: Any) -> Any:
            return None, function(self.magnitudes(corner, labels), *shares)

        return self.tiles.scan(body, None, self.labels, *per_tile)[1]

    def stored_sweeps(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """Returns two `sweep`s that read stored magnitudes: a tile at a time, and all at once.

        The second copies nothing, but is slower for a function with large intermediate values.
        """
        stored = self.sweep(lambda magnitudes: magnitudes)
        return (
            lambda function, *per_tile: lax.map(lambda tile: function(*tile), (stored, *per_tile)),
            lambda function, *per_tile: jax.vmap(function)(stored, *per_tile),
        )


def _by_label(
    matrices: Float[Array, "cluster row column"], columns: Columns, labels: Array | None
) -> Columns:
    """Multiplies each column by the matrix that its label picks."""
    if labels is None:
        return matmul(matrices[0], columns)

    def pick(k: int, result: Columns) -> Columns:
        return jnp.where(labels[None] == k, matmul(matrices[k], columns), result)

    return lax.fori_loop(1, len(matrices), pick, matmul(matrices[0], columns))


def _partition(magnitudes: Magnitudes, kept: Array) -> tuple[Array, Array]:
    """Returns the packed flags, and the sum of the magnitudes that they leave out."""
    return pack(kept), jnp.where(kept, 0, magnitudes).sum()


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
    analysis, grid = _Analysis(Z), Z.grid
    fits = grid.size * grid.count <= STORED_MAGNITUDES
    sweep, survey = analysis.stored_sweeps() if fits else (analysis.sweep, analysis.sweep)
    shards, shard = (1, 0) if axis is None else (lax.axis_size(axis), lax.axis_index(axis))
    patches = grid.count * shards
    columns = analysis.tiles.split(
        jnp.arange(grid.count, dtype=jnp.int32).reshape(grid.positions) + shard * grid.count
    )

    def key(magnitudes: Any) -> Array:
        """The bits of a positive float, read as an integer, sort as the float does."""
        return jnp.asarray(magnitudes, hint.dtype).view(f"int{8 * hint.dtype.itemsize}")

    def priority(columns: Array) -> Array:
        """Among equal magnitudes the entry of Z that comes first, row by row, has the highest."""
        return (grid.size - jnp.arange(grid.size, dtype=jnp.int32)[:, None]) * patches - columns[None]

    def tally(rank: Callable[[Magnitudes, Array], Array], probes: Array) -> Array:
        return total(survey(lambda *tile: _tally(rank(*tile), probes), columns).sum(0, jnp.int32), axis)

    # First the s-th magnitude; then, if equal ones straddle it, the last of them to be kept.
    none, everything, tiny = jnp.int32(0), jnp.int32(grid.size * patches), key(jnp.finfo(hint.dtype).tiny)
    level = narrow(
        lambda keys: tally(lambda magnitudes, _: lax.stop_gradient(magnitudes), keys.view(hint.dtype)),
        count,
        Bracket(tiny - 1, key(np.inf), everything + 1, none),
        key(hint * np.array([0.7, 1.05], hint.dtype)),
    )
    floor = jnp.maximum(level.low, tiny).view(hint.dtype)  # a zero is never kept

    def last_of_equals() -> Array:
        return narrow(
            partial(tally, lambda magnitudes, columns: jnp.where(magnitudes == floor, priority(columns), 0)),
            count - level.reach_high,
            Bracket(none, everything + 1, level.reach_low - level.reach_high, none),
            everything // (PROBES + 1) * np.arange(1, PROBES + 1, dtype=np.int32),
        ).low

    # Without the branch, XLA would prepare that search even when it takes no round.
    last = lax.cond((level.low >= tiny) & (level.reach_low > count), last_of_equals, lambda: none)

    def choose(magnitudes: Magnitudes, columns: Array) -> tuple[Array, Array]:
        return _partition(
            magnitudes, jnp.where(priority(columns) < last, magnitudes > floor, magnitudes >= floor)
        )

    words, left = sweep(choose, columns)
    return analysis.tiles.join(words), left.sum(), floor


def _tally(values: Array, probes: Array) -> Int[Array, " probe"]:
    """Counts the values that reach each probe. The two counts share a word, so one pass finds both."""
    low, high = probes
    parts = jnp.unstack(values.reshape(math.gcd(values.size, STREAMS), -1))
    hits = reduce(
        jnp.add,
        [(part >= low).astype(np.uint32) + ((part >= high).astype(np.uint32) << 16) for part in parts],
    )
    hits = jnp.pad(hits, (0, -len(hits) % 32)).reshape(-1, 32).sum(1, np.uint32)
    return jnp.stack([hits & 0xFFFF, hits >> 16]).sum(1, np.int32)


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
    tiles = analysis.tiles

    def body(canvas: Array, corner: Corner, labels: Array | None, words: Array) -> tuple[Array, None]:
        columns = analysis.with_codes(
            lambda _, W, codes: _by_label(W.mT, codes, labels), corner, labels, words
        )
        return tiles.add(canvas, corner, columns), None

    canvas, _ = tiles.scan(body, jnp.zeros_like(analysis.canvas), analysis.labels, tiles.split(B.support))
    return B.Z.grid.image(canvas)


def cross(B: Codes, x: Inexact[Array, "*image"]) -> Inexact[Array, "cluster n n"]:
    analysis = _Analysis(B.Z)
    tiles, n, canvas = analysis.tiles, analysis.n, analysis.tiles.canvas(x)

    def body(sums: Array, corner: Corner, labels: Array | None, words: Array) -> tuple[Array, None]:
        X = tiles.read(canvas, corner)

        def add(rows: Array, _: Array, codes: Array) -> Array:
            def product(k: Array) -> Array:
                own = codes if labels is None else jnp.where(labels[None] == k, codes, 0)
                return matmul(own, X.T).T  # a CPU is faster with the short factor first

            return sums.at[:, :, rows].add(lax.map(product, jnp.arange(len(sums))), unique_indices=True)

        return analysis.with_codes(add, corner, labels, words), None

    S, _ = tiles.scan(body, jnp.zeros_like(analysis.W), analysis.labels, tiles.split(B.support))
    return lax.complex(S[:, :n, :n] + S[:, n:, n:], S[:, n:, :n] - S[:, :n, n:]) if jnp.iscomplexobj(x) else S
