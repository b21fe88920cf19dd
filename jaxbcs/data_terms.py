"""How far each measurement can be trusted: the data's half of the objective."""

from typing import Protocol, runtime_checkable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact

from jaxbcs._pytree import Pytree

FEWEST_COUNTS = 0.5  # a measurement that is predicted to be zero would get all the weight


@runtime_checkable
class DataTerm(Protocol):
    """The data term sum |A x - y|^2 / deviation^2. Make it a pytree whose leaves are its arrays.

    The deviations are asked for again as the image improves. That is iteratively reweighted least squares,
    which minimises any loss whose slope in a residual r is r / deviation^2: Poisson's, Huber's or Cauchy's.
    """

    def deviation(
        self, y: Inexact[Array, "*data"], predicted: Inexact[Array, "*data"]
    ) -> Float[Array, "*#data"]:
        """Returns the standard deviation of each measurement's noise, given A x. All are in y's units."""


class Gaussian(Pytree):
    """Noise of a known deviation: one for all measurements, or one for each."""

    sigma: Float[ArrayLike, "*#data"]

    def deviation(self, y: Array, predicted: Array) -> Float[Array, "*#data"]:
        return jnp.asarray(self.sigma)


class Poisson(Pytree):
    """Counts, whose variance is their mean."""

    def deviation(self, y: Array, predicted: Array) -> Float[Array, "*data"]:
        return jnp.sqrt(jnp.maximum(predicted, FEWEST_COUNTS))
