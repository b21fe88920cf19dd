"""The check on the way out: does the image explain the measurements as well as their noise allows?"""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxbcs._algebra import squared
from jaxbcs._programs import program
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.tuning import noise
from jaxbcs.tuning.task import Task

# No model of a scan is exact: motion and off-resonance leave up to a fifth of a sound one's signal.
MOST_UNEXPLAINED = 0.3
MOST_UNPREDICTED = 0.95  # of the validation samples, which zeros miss whole. One coil's few spokes reach 0.9
# Errors under so many times the noise may be the noise, which is known only roughly.
CLEAR_RESIDUAL, CLEAR_PREDICTION = 1.3, 3.0
# An ill-conditioned operator hides most of its fault, by magnifying it into the image. So a far smaller share
# of the signal counts, if the image has also moved from its smooth start by so much of that one's norm.
MOST_UNEXPLAINED_IF_MOVED, MOVED = 0.02, 0.7


class Outcome(enum.IntEnum):
    """How far a problem's image can be trusted."""

    OK = 0
    NOT_FINITE = 1
    """The measurements or a step held NaN or infinity. The image is NaN."""
    UNEXPLAINED = 2
    """The image leaves far more than noise of the measurements: the operator may not have made them."""
    UNPREDICTED = 3
    """It predicts the validation samples little better than zeros do, although the others see them too."""


class Misfit(NamedTuple):
    """How well an image explains the measurements. All but the last are RMS values, in their units.

    Attributes:
        signal: The measurements.
        noise: Their noise, as stated or estimated.
        residual: What the image leaves of them, before the last step of data consistency.
        validation_error: What the search's image left of the validation samples, or NaN with no search.
        validation_signal: Those samples, or NaN likewise.
        unexplained: The residual over the signal, both with the noise taken out.
    """

    signal: Scalar
    noise: Scalar
    residual: Scalar
    validation_error: Scalar
    validation_signal: Scalar
    unexplained: Scalar


@program
def assess(task: Task, x: Image, validation: Float[Array, "2"]) -> tuple[Int[Array, ""], Misfit]:
    """Returns an image's `Outcome`, and the figures behind it."""
    y, predicted = task.problem.y, task.problem.op.forward(x)
    weights = task.weights(predicted)
    left = weights * (y - predicted)
    signal, residual = (jnp.sqrt(task.mean(squared(values))) for values in (weights * y, left))
    sigma = noise.finest_noise(task) if task.hints.noise is None else task.stated_noise(predicted)
    if task.hints.noise is None:  # a projection's residual is as small as the data's weight makes it
        sigma = jnp.where(task.is_projection, sigma, jnp.minimum(sigma, noise.deviation(task, left)))

    def share(error: Scalar, whole: Scalar) -> Scalar:
        return jnp.sqrt((error**2 - sigma**2).clip(0) / (whole**2 - sigma**2).clip(1e-30)) * (whole > sigma)

    unexplained, unpredicted = share(residual, signal), share(*validation)
    moved = squared(x - task.start).sum() > MOVED**2 * squared(task.start).sum()
    moved &= (task.hints.x0 is None) & jnp.isfinite(validation[0]) & (residual > 2 * sigma)
    limit = jnp.where(moved & ~task.is_projection, MOST_UNEXPLAINED_IF_MOVED, MOST_UNEXPLAINED)
    symptoms = {
        Outcome.NOT_FINITE: ~task.finite | ~jnp.isfinite(x).all(),
        Outcome.UNEXPLAINED: (unexplained > limit) & (residual > CLEAR_RESIDUAL * sigma),
        Outcome.UNPREDICTED: (unpredicted > MOST_UNPREDICTED)
        & (validation[0] > CLEAR_PREDICTION * sigma)
        & ~task.is_projection,
    }
    status = jnp.select(list(symptoms.values()), list(map(jnp.int32, symptoms)), jnp.int32(Outcome.OK))
    figures = [task.scale * each for each in (signal, sigma, residual, *validation)]
    return status, Misfit._make([*figures, unexplained])
