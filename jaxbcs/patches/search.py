"""Finding the s-th largest of many numbers exactly, by counting: sorting them would dominate a step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

PROBES = 2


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

    Each round counts a little to either side of the key that linear interpolation suggests, which
    takes a bracket of m numbers to about sqrt(m). After a round that brought neither end halfway, the
    next cuts the keys in three instead, which ends the search whatever the numbers are.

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

        between = (reach_low - reach_high).astype(jnp.float32)
        guess = (reach_low - target + 0.5) / between + jnp.array([-0.7, 0.7]) * lax.rsqrt(between)
        bracket = Bracket(low, high, reach_low, reach_high)
        shares = jnp.where(
            (gaps(bracket) < before // 2).any(), jnp.clip(guess, 0, 1), jnp.array([1 / 3, 2 / 3])
        )
        return bracket, low + (shares * (high - low)).astype(low.dtype)

    return lax.while_loop(unsettled, probe, (bracket, probes))[0]
