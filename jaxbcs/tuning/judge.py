"""How to judge an image without the truth: by how well it predicts the held-out samples."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxbcs._algebra import inner, squared
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver.problem import Problem
from jaxbcs.tuning.run import Run, Trial

# Shares of the error above the noise: a smaller gain than the first is chance, or only more iterations.
GAIN, CLEAR_GAIN = 0.01, 0.1


def error(run: Run, x: Image) -> float:
    """Returns the RMS error of A x over the held-out samples."""
    value = float(_error(run.test, run.held, x))
    return value if math.isfinite(value) else math.inf


def signal(run: Run) -> float:
    """Returns the RMS of the held-out samples, which is the error of an image of zeros."""
    return float(_rms(run.test.y, run.held))


def judged(run: Run, trial: Trial) -> Trial:
    """Returns the trial with its error, which goes into the history too."""
    trial = trial._replace(error=error(run, run.image_of(trial) if run.floor else trial.state.x))
    run.record("held_out", trial.error)
    return trial


def beats(trial: Trial, other: Trial, clearly: bool = False) -> bool:
    """Whether a trial predicts the held-out samples better. No setting can remove their noise, of which
    the residual on the other samples is a measure."""
    avoidable = max(other.error - other.residual, 0) if math.isfinite(other.error) else 0
    return trial.error < other.error - (CLEAR_GAIN if clearly else GAIN) * avoidable


def predicts(run: Run, trial: Trial) -> bool:
    """Whether a trial predicts the held-out samples clearly better than an image of zeros does."""
    return trial.error < (1 - CLEAR_GAIN) * signal(run)


@jax.jit
def best_blend(test: Problem, held: Bool[Array, "*#data"], x: Image, other: Image) -> Scalar:
    """Returns the share of `other`, from 0 to 1, in the blend with x that predicts the held-out best."""
    towards = jnp.where(held, test.op.forward(other - x), 0)
    residual = test.residual(x)
    return jnp.clip(jnp.nan_to_num(inner(towards, residual) / inner(towards, towards)), 0, 1)


@jax.jit
def _error(test: Problem, held: Bool[Array, "*#data"], x: Image) -> Scalar:
    return _rms(test.residual(x), held)


@jax.jit
def _rms(values: Array, held: Bool[Array, "*#data"]) -> Scalar:
    # Not mean(where=held): jaxlib 0.10.2 sums a broadcast array wrongly on a CPU with several threads.
    squares = jnp.where(held, squared(values), 0)
    return jnp.sqrt(squares.sum() / held.sum() * (held.size / squares.size))
