"""Samples that are set aside, to judge settings by how well an image predicts them."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxbcs._algebra import inner, squared
from jaxbcs._pytree import Pytree
from jaxbcs.operators.protocol import Operator
from jaxbcs.priors.protocol import Image

FRACTION = 0.08
FEWEST = 16  # fewer samples than this say nothing


class Restricted(Pytree):
    """Some of the rows of an operator that has no `restrict` of its own."""

    op: Operator
    keep: Bool[Array, "*data"]

    def forward(self, x: Image) -> Array:
        return jnp.where(self.keep, self.op.forward(x), 0)

    def adjoint(self, y: Array) -> Image:
        return self.op.adjoint(jnp.where(self.keep, y, 0))

    def measured(self) -> Bool[Array, "*data"]:
        return self.keep

    def restrict(self, keep: Bool[Array, "*data"]) -> Self:
        return self._replace(keep=self.keep & keep)


def split(
    op: Operator, y: np.ndarray, spare: np.ndarray | None
) -> tuple[Operator, Operator, np.ndarray] | None:
    """Returns the operators of the training samples and of all, and which are held out; None if too few.

    The two operators have one structure, so that they share compiled programs.
    """
    if not (hasattr(op, "measured") and hasattr(op, "restrict")):
        op = Restricted(op, np.ones(y.shape, bool))  # type: ignore[arg-type]
    measured = np.asarray(_measured(op))
    eligible = measured if spare is None else measured & spare
    held = eligible & (np.random.default_rng(0).random(eligible.shape, np.float32) < FRACTION)
    if np.broadcast_to(held, y.shape).sum() < FEWEST:
        return None
    return _restrict(op, ~held), _restrict(op, np.ones_like(held)), held


@jax.jit
def prediction_error(op: Operator, y: Array, held: Bool[Array, "*#data"], x: Image) -> Float[Array, ""]:
    """Returns the RMS error of A x over the held-out samples."""
    # Not mean(where=held): jaxlib 0.10.2 sums a broadcast array wrongly on a CPU with several threads.
    return jnp.sqrt(jnp.where(held, squared(op.forward(x) - y), 0).sum() / held.sum() * (held.size / y.size))


@jax.jit
def best_blend(
    op: Operator, y: Array, held: Bool[Array, "*#data"], x: Image, other: Image
) -> Float[Array, ""]:
    """Returns the share of `other`, from 0 to 1, in the blend with x that predicts the held-out best."""
    towards = jnp.where(held, op.forward(other - x), 0)
    return jnp.clip(jnp.nan_to_num(inner(towards, y - op.forward(x)) / inner(towards, towards)), 0, 1)


_measured = jax.jit(lambda op: op.measured())
_restrict = jax.jit(lambda op, keep: op.restrict(keep))
