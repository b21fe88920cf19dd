"""Each pixel's expected distance from the fully sampled image, with no reference.

Scans of the result are simulated and reconstructed with the choice held. Where they stray from it, so did it
from the truth. Fine detail that the result has lost is in none of them, but the real measurements' validation
error shows how much of that there is, and it is spread evenly.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbcs._algebra import squared, white_noise
from jaxbcs._programs import program
from jaxbcs.priors.phase import blurred
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver.problem import Problem
from jaxbcs.tuning.descent import Choice, Index
from jaxbcs.tuning.models import Model
from jaxbcs.tuning.passes import Loop, consistent, follow
from jaxbcs.tuning.task import Task
from jaxbcs.tuning.validation import Samples, validation_samples

REPLICAS = 3
WARP = 2.0  # pixels. The result itself would be too easy: it is just what the prior makes of these samples
KEPT_NOISE = 0.2  # of its variance is added afresh, where the result holds the noise already
# The error's variance is so many times the replicas' strays, under blurs of so many pixels: so few replicas
# need their neighbours for a steady mean, and aliasing is broad.
STRAYS = {2.0: 1.7, 10.0: 1.0}
UNSEEN = 0.55  # and so many times the validation error that they lack


class Tally(NamedTuple):
    """What the scans so far have shown.

    Attributes:
        trained: The image from the real training samples.
        strays: The replicas' mean squared distance from their truths.
        unseen: The real scan's squared validation error, less the replicas' mean.
    """

    trained: Image
    strays: Float[Array, "*image"]
    unseen: Scalar


class Trial(NamedTuple):
    """A scan of some truth: its training problem and start, and the values of its validation samples."""

    truth: Image
    problem: Problem
    start: Image
    held: Samples
    expected: Array


def error_map(
    models: Sequence[Model], task: Task, choice: Choice, image: Image, loop: Loop, repeat: Callable[..., Any]
) -> Float[Array, "*image"]:
    """Returns the RMS error of the image, or of its magnitude if it is complex, in the task's units.

    `loop` runs a model's steps, and `repeat` runs the scans, as `lax.fori_loop` would.
    """

    def scanned(number: Index, tally: Tally) -> Tally:
        trial = _trial(task, choice, tally.trained, number)
        x = follow(models, task, trial.problem, trial.start, choice, loop)
        return _tallied(task, tally, trial, consistent(task, trial.problem, x, choice.consistency), number)

    real = np.finfo(image.dtype).dtype
    empty: Any = image, np.zeros(image.shape, real), np.zeros((), real)
    return _expected(task, choice, repeat(0, 1 + REPLICAS, scanned, Tally(*empty)))


@program
def _trial(task: Task, choice: Choice, image: Image, number: Index) -> Trial:
    """Number 0 is the real scan, and any other a replica."""
    truth, held = _warped(image, min(task.hints.dimensions, 2), number), validation_samples(task)
    exact = task.problem.op.forward(truth)
    sigma = choice.noise * jnp.sqrt(KEPT_NOISE + (1 - KEPT_NOISE) * choice.denoising) / task.weights(exact)
    noisy = exact + sigma * white_noise(exact, 2 + number)
    y, expected = (jnp.where(number == 0, task.problem.y, each) for each in (noisy, exact))
    problem = task.without(held, y)
    return Trial(truth, problem, task.start_of(problem), held, expected)


@program
def _tallied(task: Task, tally: Tally, trial: Trial, x: Image, number: Index) -> Tally:
    predicted = task.problem.op.forward(x)
    error = task.mean(squared(task.weights(predicted) * (trial.expected - predicted)), trial.held)
    strays = tally.strays + (number > 0) * squared(x - trial.truth) / REPLICAS
    unseen = jnp.where(number == 0, error, tally.unseen - error / REPLICAS)
    return Tally(jnp.where(number == 0, x, tally.trained), strays, unseen)


@program
def _expected(task: Task, choice: Choice, tally: Tally) -> Float[Array, "*image"]:
    axes = range(-task.hints.dimensions, 0)
    local = sum(times * blurred(tally.strays, axes, width).clip(0) for width, times in STRAYS.items())
    # Noise that stays is part of the fully sampled image, and no one can know it in the missing samples.
    unseen = (tally.unseen - choice.denoising * choice.noise**2).clip(0) * (1 - task.coverage).clip(0)
    variance = local + UNSEEN * unseen / task.gain
    return jnp.sqrt(variance / (2 if jnp.iscomplexobj(tally.trained) else 1))


def _warped(x: Image, axes: int, number: Index) -> Image:
    """Returns the image with its pixels displaced along so many last axes, by a few waves."""
    for axis in range(-axes, 0):
        place = jnp.arange(x.shape[axis], dtype=x.real.dtype)
        place += WARP * jnp.sin(2 * jnp.pi * (2 + number) * place / len(place) + number)
        before, after = (x.take(jnp.floor(place).astype(int) + step, axis, mode="wrap") for step in (0, 1))
        x = before + (place % 1).reshape(-1, *(1,) * (-1 - axis)) * (after - before)
    return x
