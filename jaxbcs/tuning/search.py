"""The tuner: `init`, and a `step` that scores a descent's latest image and writes its next settings.

It has three principles.

1. One score. Validation samples tell how well an image predicts what is missing. A second copy of the other
   samples, with independent noise, tells how much of their noise it lets through (Recorrupted-to-Recorrupted,
   Pang et al. 2021). Each counts by its share of the image's modes.
2. One knob. The threshold falls, and the weight of the data follows it, as `weighting` says.
3. No winner. Each image gets the share of the blend that lowers the score most, so choices that the score
   cannot tell apart are averaged. A descent ends when its images no longer get any.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import squared, white_noise
from jaxbcs._programs import program
from jaxbcs.priors.phase import imaginary_share
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver.problem import Problem
from jaxbcs.tuning import noise
from jaxbcs.tuning.descent import STEPS, Choice, Index, Outlook, Place
from jaxbcs.tuning.models import FALL, Pace, Phases
from jaxbcs.tuning.task import Task
from jaxbcs.tuning.validation import Samples, validation_samples
from jaxbcs.tuning.weighting import MOST, Trust

LOWEST = 1e-4  # threshold, over the image's peak
DROWNED = 0.5  # of the noise: a lower threshold removes nothing
CLEAN = 2.5  # of the noise: above this threshold, a transform's codes keep none of it
PROGRESS, SETBACK = 0.97, 1.01  # a step multiplies the validation error by less, or by more, not by chance
RECORRUPTION = 0.35  # the noise that is added, over the data's own: the best settings hardly move
OUTLIER = 3.0  # times the mean: a validation sample that both images miss by this squared error counts half
LEAST_SHARE, LEAST_GAIN = 0.1, 0.001  # an image that adds less to the blend does not repay its iterations
RIVAL = 0.4  # of its best share goes to a further model, which starts from the blend and so flatters itself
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
        trust: What limits the weight of the data.
    """

    choice: Choice
    predicted: Inexact[Array, "*data"]
    level: Scalar
    error: Scalar
    idle: Int[Array, ""]
    trust: Trust

    @property
    def threshold(self) -> Float[Array, "model step"]:
        return self.choice.threshold


@partial(program, static=2)
def init(pace: Pace, task: Task, models: int) -> tuple[Split, Search]:
    """Divides the measurements, takes a first look at their noise, and returns an empty choice."""
    y, held = task.problem.y, validation_samples(task)
    plain = task.without(held, y)
    start = task.start_of(plain)
    predicted = task.problem.op.forward(start)
    if task.hints.noise is None:
        sigma = each = jnp.minimum(noise.finest_noise(task), noise.deviation(task, y - predicted, held))
        denoising = noise.denoising(task, sigma)
    else:
        sigma, each = task.stated_noise(predicted), task.deviation(predicted)
        denoising = jnp.ones_like(sigma)
    added = RECORRUPTION * each
    training = Problem(plain.op, y + jnp.sqrt(denoising) * added * white_noise(y, seed=1))

    highest = jnp.maximum(pace.highest, 5 * denoising * sigma / jnp.sqrt(task.typical_gain))
    empty = jnp.zeros((models, STEPS), sigma.dtype)
    choice = Choice(empty, empty, empty, sigma, denoising, 1 - denoising)
    search = Search(choice, predicted, jnp.log(highest), 0 * sigma, jnp.int32(0), Trust.full(sigma))
    return Split(held, training, start, added), search


@program
def enter(pace: Pace, phases: Phases, task: Task, search: Search, x: Image, number: Index) -> Search:
    """Writes a model's first step, unless the blend so far, x, shows that it has nothing to add."""
    threshold = jnp.exp(search.level) / FALL ** (pace.lead * search.choice.share.any())
    if phases is not None:
        share = imaginary_share(x, range(-min(task.hints.dimensions, 2), 0))
        threshold *= (share >= phases[0]) & (share < phases[1])
    return _planned(task, search._replace(idle=jnp.int32(0)), (number, 0), threshold, search.choice.noise)


@program
def step(
    pace: Pace, task: Task, split: Split, search: Search, outlook: Outlook, at: Place
) -> tuple[Search, Outlook]:
    """Scores the descent's latest image, blends it in, and writes the next step unless this was the last."""
    choice, training = search.choice, task.measured & ~split.held
    threshold, weight = choice.threshold[at], choice.weight[at]
    predicted, weights = task.problem.op.forward(outlook.image), task.weights(search.predicted)
    residual = weights * (task.problem.y - predicted)
    error = jnp.sqrt(task.mean(squared(residual), split.held))
    sigma = _noise(task, split, search, residual, outlook.sparse, threshold)

    follows = (choice.share.any(1) & (jnp.arange(len(choice.share)) < at[0])).any()
    share = _share(task, split, search, predicted, weights, sigma) * jnp.where(follows, RIVAL, 1)
    share = jnp.where(choice.share.any(), share, 1)

    # While the codes are sparse and far above the noise, more iterations clear aliasing, and a rise in the
    # score may be a bump before a fall.
    early, progresses = outlook.sparse & (weight > 1.5), error < PROGRESS * search.error
    waits = early | progresses | (share > 0) | (jnp.log(threshold) > search.level)
    worsened = outlook.sparse & (at[1] > 0) & (error > SETBACK * search.error)
    search = Search(
        choice._replace(share=choice.share.at[at].set(share), noise=sigma),
        search.predicted + share * (predicted - search.predicted),
        search.level + share * (jnp.log(threshold) - search.level),
        error,
        jnp.where(waits, 0, search.idle + 1),
        search.trust.after(task, residual, training, weight, worsened),
    )
    holds = (early | (progresses & (weight > MOST / 2))) & outlook.moving
    holds &= (search.threshold[at[0]] == threshold).sum() < pace.longest_hold
    fall = jnp.where(holds, 1, jnp.where(early & ~outlook.moving, pace.settled_fall, FALL))
    ends = (search.idle >= PATIENCE) | (threshold < jnp.maximum(LOWEST, DROWNED * sigma / task.gain**0.5))
    # What the image cannot fit, such as motion, is as bad as noise.
    unfitted = jnp.sqrt(outlook.misfit.clip(0) / training.sum() * (training.size / residual.size))
    following = jnp.where(ends, 0, fall * threshold)
    search = _planned(task, search, (at[0], at[1] + 1), following, jnp.maximum(sigma, unfitted))
    return search, outlook.blended(share)


@program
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


def _noise(
    task: Task, split: Split, search: Search, residual: Array, sparse: Array, threshold: Scalar
) -> Scalar:
    """Returns the noise's deviation: as stated, or else the least estimate that can be believed so far."""
    if task.hints.noise is not None:
        return task.stated_noise(search.predicted)
    # Validation overstates the noise as much as the fit understates it, until the codes keep noise.
    both = [noise.deviation(task, residual, where) for where in (split.held, task.measured & ~split.held)]
    sigma, clean = search.choice.noise, threshold**2 * task.typical_gain > (CLEAN * search.choice.noise) ** 2
    believed = (sparse & clean) | (search.choice.denoising == 0)
    return jnp.where(believed, jnp.minimum(sigma, jnp.sqrt(both[0] * both[1])), sigma)


def _share(
    task: Task, split: Split, search: Search, predicted: Array, weights: Array, sigma: Scalar
) -> Scalar:
    """Returns the share of the image that predicts these measurements at which the blend scores best."""
    y, held, denoising = task.problem.y, split.held, search.choice.denoising
    training, seen = task.measured & ~held, task.coverage * (1 - held.sum() / task.measured.sum())
    # Its noise is uncorrelated with that of the copy which the descent is fitted to.
    other_copy = y - jnp.sqrt(denoising) * (sigma / weights) ** 2 / split.added * white_noise(y, seed=1)
    new, old = (squared(weights * (y - each)) for each in (predicted, search.predicted))
    robust = 1 / (1 + 2 * jnp.minimum(new, old) / (OUTLIER * task.mean(new + old, held) + 1e-30))

    def score(a: Array, b: Array) -> Scalar:
        products = weights**2 * (a.conj() * b).real
        missing = task.mean(robust * products, held) / (task.mean(robust, held) + 1e-30)
        return (1 - seen) * missing + seen * denoising * task.mean(products, training)

    change = predicted - search.predicted
    curvature = score(change, change)
    share = score(change, jnp.where(held, y, other_copy) - search.predicted) / curvature
    share = jnp.nan_to_num(share, nan=1).clip(0, 1)
    avoidable = (task.mean(new + old, held) - task.mean(new + old, training)) / 2
    return jnp.where((share < LEAST_SHARE) | (share**2 * curvature < LEAST_GAIN * avoidable), 0, share)


def _planned(task: Task, search: Search, at: Place, threshold: Scalar, sigma: Scalar) -> Search:
    weight = search.trust.weight(task, threshold, sigma)
    thresholds = search.threshold.at[at].set(threshold, mode="drop")
    weights = search.choice.weight.at[at].set(weight, mode="drop")
    return search._replace(choice=search.choice._replace(threshold=thresholds, weight=weights))
