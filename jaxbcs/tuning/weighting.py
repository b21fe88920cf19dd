"""How much the data weigh against the prior: as far as their noise and the operator's faults allow."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxbcs._algebra import squared
from jaxbcs.priors.protocol import Scalar
from jaxbcs.tuning import noise
from jaxbcs.tuning.task import Task

BALANCE = 1.7  # the threshold, over the noise, at which the data and the prior weigh the same
LEAST, MOST = 0.05, 8.0  # with less the data hardly count, and more would only slow the image update
FAULT = 0.045  # of the image's peak: an operator that is so far off gets no more weight than the prior
GAUSSIAN = 1.2  # times the noise's variance: a residual's power beyond this is not noise


class Trust(NamedTuple):
    """What limits the data's weight, apart from noise.

    Thresholds remove magnified noise, but not a magnified fault, such as that of wrong coil maps: it looks
    like anatomy. Only a low weight keeps that from growing.

    Attributes:
        fault: The least RMS so far of what an image leaves of the measurements beyond Gaussian noise.
        ceiling: It halves whenever fitting the training samples spoils the prediction of the others.
    """

    fault: Scalar
    ceiling: Scalar

    @classmethod
    def full(cls, like: Scalar) -> "Trust":
        """Returns the trust before any step."""
        return cls(jnp.zeros_like(like), jnp.full_like(like, MOST))

    def after(
        self, task: Task, residual: Array, training: Array, weight: Scalar, worsened: Bool[Array, ""]
    ) -> "Trust":
        """Returns the trust after a step of this weight. A projection magnifies nothing, and keeps it all."""
        power = task.mean(squared(residual), training)
        fault = jnp.sqrt((power - GAUSSIAN * noise.deviation(task, residual, training) ** 2).clip(1e-12))
        fault = jnp.where(self.fault > 0, jnp.minimum(fault, self.fault), fault)
        ceiling = jnp.where(worsened, jnp.minimum(self.ceiling, weight).clip(1) / 2, self.ceiling)
        return Trust(
            *(jnp.where(task.is_projection, *pair) for pair in zip(self, (fault, ceiling), strict=True))
        )

    def weight(self, task: Task, threshold: Scalar, sigma: Scalar) -> Scalar:
        """Returns the data's weight at a threshold, for noise of this deviation."""
        ratio = jnp.minimum(threshold / (BALANCE * sigma), FAULT / self.fault)
        return LEAST + jnp.minimum(task.gain * ratio**2, self.ceiling)
