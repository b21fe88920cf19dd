"""The tuner: `init`, and a `step` that scores a descent's latest image and writes its next settings.

It has three principles.

1. One score. Validation samples tell how well an image predicts what is missing. A second copy of the other
   samples, with independent noise, tells how much of their noise it lets through (Recorrupted-to-Recorrupted,
   Pang et al. 2021). Each counts by its share of the image's modes.
2. One knob. The threshold falls, and the weight of the data follows its square over the noise's variance.
3. No winner. Each image gets the share of the blend that lowers the score most, so choices that the score
   cannot tell apart are averaged. A descent ends when its images no longer get any.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import squared, white_noise
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver.problem import Problem
from jaxbcs.tuning import noise
from jaxbcs.tuning.descent import STEPS, Choice, Descent, Index, Place
from jaxbcs.tuning.models import Model
from jaxbcs.tuning.task import Task
from jaxbcs.tuning.validation import Samples, validation_samples

# Thresholds, over the image's peak. Aliasing in a scan is nearly as bright as the anatomy. A picture's gaps
# are filled by the start already, whose faint colours such a threshold would wipe out.
HIGHEST_COMPLEX, HIGHEST_REAL, LOWEST = 0.6, 0.2, 1e-4
FALL = 0.7  # from one threshold to the next: near its least, the score is flat over such a step
RUN_UP = 3  # a further model starts so many thresholds above the blend's, to undo the others' work
LONGEST_HOLD = 6  # steps at one threshold, while the image is still on the move
BALANCE = 1.7  # the threshold, over the noise, at which the data and the prior weigh the same
WEIGHTS = (0.1, 8.0)  # of the data: with less they barely pull, and more would only slow the image update
RECORRUPTION = 0.35  # the noise that is added, over the data's own: the best settings hardly move
OUTLIER = 3.0  # times the mean: a validation sample with this squared error counts half
LEAST_SHARE, LEAST_GAIN = 0.1, 0.001  # an image that adds less to the blend does not repay its iterations
PATIENCE = 2  # such images in a row end a descent


class Split(NamedTuple):
    """The measurements, divided for cross-validation.

    Attributes:
        held: The validation samples.
        training: The problem of the others, with noise added.
        start: The image that a descent on those starts from.
        added: The deviation of that noise, where all noise is to be taken out.
    """

    held: Samples
    training: Problem
    start: Image
    added: Float[Array, "*#data"]


class Search(NamedTuple):
    """The tuner's state.

    Attributes:
        choice: The settings so far, and those of the next step.
        predicted: What the blend predicts for all measurements.
        level: The logarithm of the blend's threshold.
        error: The last image's RMS error at the validation samples.
        idle: How many steps in a row have added nothing to the blend.
    """

    choice: Choice
    predicted: Inexact[Array, "*data"]
    level: Scalar
    error: Scalar
    idle: Int[Array, ""]

    @property
    def threshold(self) -> Float[Array, "model step"]:
        return self.choice.threshold


@partial(jax.jit, static_argnums=1)
def init(task: Task, models: int) -> tuple[Split, Search]:
    """Divides the measurements, takes a first look at their noise, and returns an empty choice."""
    y, held = task.problem.y, validation_samples(task)
    plain = task.without(held, y)
    start = task.start_of(plain)
    predicted = task.problem.op.forward(start)
    if task.hints.noise is None:
        sigma = each = jnp.minimum(noise.finest_noise(task), noise.deviation(task, y - predicted, held))
        denoising = noise.denoising(task, sigma)
    else:
        sigma, each, denoising = (
            task.stated_noise(predicted),
            task.deviation(predicted),
            jnp.ones_like(task.gain),
        )
    added = RECORRUPTION * each
    training = Problem(plain.op, y + jnp.sqrt(denoising) * added * white_noise(y, seed=1))

    usual = HIGHEST_COMPLEX if jnp.iscomplexobj(start) else HIGHEST_REAL
    highest = jnp.maximum(usual, 5 * denoising * sigma / jnp.sqrt(task.typical_gain))
    empty = jnp.zeros((models, STEPS), sigma.dtype)
    choice = Choice(empty, empty, empty, sigma, denoising, 1 - denoising)
    search = Search(choice, predicted, jnp.log(highest * FALL**RUN_UP), 0 * sigma, jnp.int32(0))
    return Split(held, training, start, added), search


@jax.jit
def enter(model: Model, task: Task, search: Search, x: Image, number: Index) -> Search:
    """Writes a model's first step, unless the blend so far, x, shows that it has nothing to add."""
    threshold = model.suits(x) * jnp.exp(search.level) / FALL**RUN_UP
    return _planned(task, search._replace(idle=jnp.int32(0)), (number, 0), threshold, search.choice.noise)


@jax.jit
def step(task: Task, split: Split, search: Search, descent: Descent, at: Place) -> tuple[Search, Descent]:
    """Scores the descent's latest image, blends it in, and writes the next step unless this was the last."""
    choice, threshold, training = search.choice, search.threshold[at], task.measured & ~split.held
    predicted, weights = task.problem.op.forward(descent.image), task.weights(search.predicted)
    residual = weights * (task.problem.y - predicted)
    if task.hints.noise is None:
        # Validation overstates the noise as much as the fit understates it, until the codes keep noise.
        both = noise.deviation(task, residual, split.held) * noise.deviation(task, residual, training)
        clean = (threshold**2 * task.typical_gain > (2.5 * choice.noise) ** 2) | (choice.denoising == 0)
        sigma = jnp.where(clean, jnp.minimum(choice.noise, jnp.sqrt(both)), choice.noise)
    else:
        sigma = task.stated_noise(search.predicted)
    share = jnp.where(choice.share.any(), _share(task, split, search, predicted, weights, sigma), 1)

    # While the codes are sparse and far above the noise, more iterations clear aliasing, and a rise in the
    # score may be a bump before a fall.
    early = descent.sparse & (choice.weight[at] > 1.5)
    waits = early | (share > 0) | (jnp.log(threshold) > search.level)
    search = Search(
        choice._replace(share=choice.share.at[at].set(share), noise=sigma),
        search.predicted + share * (predicted - search.predicted),
        search.level + share * (jnp.log(threshold) - search.level),
        jnp.sqrt(task.mean(squared(residual), split.held)),
        jnp.where(waits, 0, search.idle + 1),
    )
    holds = early & descent.moving & ((search.threshold[at[0]] == threshold).sum() < LONGEST_HOLD)
    ends = (search.idle >= PATIENCE) | (threshold < LOWEST) | (choice.weight[at] < WEIGHTS[0])
    following = jnp.where(ends, 0, jnp.where(holds, threshold, FALL * threshold))
    # What the image cannot fit, such as a fault of the operator or motion, is as bad as noise.
    unfitted = jnp.sqrt(descent.fitting.misfit.clip(0) / training.sum() * (training.size / residual.size))
    search = _planned(task, search, (at[0], at[1] + 1), following, jnp.maximum(sigma, unfitted))
    return search, descent.blended(share)


@jax.jit
def conclude(task: Task, split: Split, search: Search) -> tuple[Choice, Float[Array, "2"]]:
    """Returns the choice without the steps that lead to nothing, and the RMS of the blend's validation
    error and of the validation samples themselves."""
    choice, weights, y = search.choice, task.weights(search.predicted), task.problem.y
    errors = squared(weights * (y - search.predicted))
    noisy = choice.noise**2 / (task.mean(errors, task.measured & ~split.held) + 1e-30)
    choice = choice._replace(
        threshold=choice.threshold * (lax.cummax(choice.share, 1, reverse=True) > 0),
        consistency=1 - choice.denoising * noisy.clip(max=1),  # Wiener's weight for the residual
    )
    means = [task.mean(values, split.held) for values in (errors, squared(weights * y))]
    return choice, jnp.sqrt(jnp.stack(means))


def _share(
    task: Task, split: Split, search: Search, predicted: Array, weights: Array, sigma: Scalar
) -> Scalar:
    """Returns the share of the image that predicts these measurements at which the blend scores best."""
    y, held, denoising = task.problem.y, split.held, search.choice.denoising
    training, seen = task.measured & ~held, task.coverage * (1 - held.sum() / task.measured.sum())
    # Its noise is uncorrelated with that of the copy which the descent is fitted to.
    other_copy = y - jnp.sqrt(denoising) * (sigma / weights) ** 2 / split.added * white_noise(y, seed=1)
    errors = squared(weights * (y - predicted)) + squared(weights * (y - search.predicted))
    robust = 1 / (1 + errors / (OUTLIER * task.mean(errors, held) + 1e-30))

    def score(a: Array, b: Array) -> Scalar:
        products = weights**2 * (a.conj() * b).real
        missing = task.mean(robust * products, held) / (task.mean(robust, held) + 1e-30)
        return (1 - seen) * missing + seen * denoising * task.mean(products, training)

    change = predicted - search.predicted
    curvature = score(change, change)
    share = score(change, jnp.where(held, y, other_copy) - search.predicted) / curvature
    share = jnp.nan_to_num(share, nan=1).clip(0, 1)
    avoidable = (task.mean(errors, held) - task.mean(errors, training)) / 2
    return jnp.where((share < LEAST_SHARE) | (share**2 * curvature < LEAST_GAIN * avoidable), 0, share)


def _planned(task: Task, search: Search, at: Place, threshold: Scalar, sigma: Scalar) -> Search:
    weight = jnp.minimum(task.gain * (threshold / (BALANCE * sigma)) ** 2, WEIGHTS[1])
    thresholds = search.threshold.at[at].set(threshold, mode="drop")
    weights = search.choice.weight.at[at].set(weight, mode="drop")
    return search._replace(choice=search.choice._replace(threshold=thresholds, weight=weights))
