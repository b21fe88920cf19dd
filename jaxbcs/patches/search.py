"""Finding the s-th largest of many numbers exactly, by counting: sorting them would dominate a step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

PROBES = 2
# Having missed by m numbers, a round aims CHANCE sqrt(m) + CURVATURE m to either side of the target.
CHANCE, CURVATURE = 0.7, 0.03


class Bracket(NamedTuple):
    """Two keys, and how many numbers reach each."""

    low: Int[Array, ""]
    high: Int[Array, ""]
    reach_low: Int[Array, ""]
    reach_high: Int[Array, ""]


def narrow(
    count: Callable[[Int[Array, " probe"]], Int[Array, " probe"]],
    target: Int[Array, ""],
    bracket: Bracket,
    probes: Int[Array, " probe"],
) -> Bracket:
    """Narrows a bracket until exactly `target` numbers reach its low end, or its ends are neighbours.

    Each round counts a little to either side of the key that the last two counts point to. Counts fall
    roughly as a power of the threshold, and keys grow as its logarithm, so that line is drawn through the
    counts' logarithms. After a round that brought neither end halfway, the next cuts the keys in three
    instead, which ends the search whatever the numbers are.

    Args:
        count: Returns how many numbers are at least as large as each of PROBES keys.
        target: How many numbers are wanted.
        bracket: Fewer than `target` numbers reach its high end.
        probes: The first round's keys.
    """

    def gaps(bracket: Bracket) -> Array:
        return jnp.stack([bracket.reach_low - target, target - bracket.reach_high])

    def unsettled(carry: tuple[Bracket, Array]) -> Array:
        bracket, _ = carry
        return (bracket.reach_low > target) & (bracket.high - bracket.low > 1)

    def probe(carry: tuple[Bracket, Array]) -> tuple[Bracket, Array]:
        (low, high, reach_low, reach_high), probes = carry
        before = gaps(carry[0])
        probes = jnp.clip(probes, low + 1, high - 1)
        reach = count(probes)
        enough = reach >= target
        low, reach_low = jnp.where(enough, probes, low).max(), jnp.where(enough, reach, reach_low).min()
        high, reach_high = jnp.where(enough, high, probes).min(), jnp.where(enough, reach_high, reach).max()

        bracket = Bracket(low, high, reach_low, reach_high)
        width = (high - low).astype(jnp.float32)
        near = _secant(probes, reach, target) + (probes[0] - low).astype(jnp.float32)
        across = _secant(jnp.stack([low, high]), jnp.stack([reach_low, reach_high]), target)
        guess = jnp.where((near.mean() > 0) & (near.mean() < width), near, across)
        promising = (gaps(bracket) < before // 2).any() & jnp.isfinite(guess).all()
        steps = jnp.where(promising, jnp.clip(guess, 0, width), width * jnp.array([1 / 3, 2 / 3]))
        return bracket, low + steps.astype(low.dtype)

    return lax.while_loop(unsettled, probe, (bracket, probes))[0]


def _secant(keys: Int[Array, "2"], reach: Int[Array, "2"], target: Int[Array, ""]) -> Float[Array, " probe"]:
    """Returns how far beyond keys[0] to probe on either side of the target."""
    miss = abs(reach - target).min().astype(jnp.float32)
    margin = CHANCE * jnp.sqrt(miss) + CURVATURE * miss
    excess = jnp.stack([margin, -margin]) + 0.5 + (target - reach[0]).astype(jnp.float32)
    drop, scale = (reach[1] - reach[0]).astype(jnp.float32), reach[0].astype(jnp.float32) + 1
    return (keys[1] - keys[0]).astype(jnp.float32) * jnp.log1p(excess / scale) / jnp.log1p(drop / scale)
