"""A user's operator as the tuner needs it: with weights on its measurements, or its channels first."""

from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Shaped

from jaxbcs._pytree import Pytree, static
from jaxbcs.operators._arrays import restricted, weighted
from jaxbcs.operators._optional import if_inner_offers
from jaxbcs.operators.protocol import Diagonal
from jaxbcs.priors.protocol import Image
from jaxbcs.solver.problem import Problem, offered


class Weighted(Pytree):
    """A x = weights * inner(x). A weight of zero, or False, leaves a measurement out."""

    inner: Any
    weights: Shaped[Array, "*#data"]

    def forward(self, x: Image) -> Array:
        return weighted(self.weights, self.inner.forward(x))

    def adjoint(self, y: Array) -> Image:
        return self.inner.adjoint(weighted(self.weights, y))

    def preconditioner(self) -> Diagonal | None:
        return offered(self.inner, "diagonal") or offered(self.inner, "preconditioner")

    @if_inner_offers
    def estimate(self, y: Array) -> Image:
        return self.inner.estimate(y)

    def measured(self) -> Bool[Array, "*#data"]:
        return self.weights != 0

    def restrict(self, keep: Bool[Array, "*#data"]) -> Self:
        return self._replace(weights=restricted(self.weights, keep))


class ChannelsFirst(Pytree):
    """The operator of an image whose channel axis has been moved to the front."""

    inner: Any
    axis: int = static()

    def forward(self, x: Image) -> Array:
        return self.inner.forward(jnp.moveaxis(x, 0, self.axis))

    def adjoint(self, y: Array) -> Image:
        return jnp.moveaxis(self.inner.adjoint(y), self.axis, 0)


def reweighted(problem: Problem, weights: Array) -> Problem:
    """Returns the problem of weighted least squares."""
    return Problem(Weighted(problem.op, weights), weights * problem.y)
