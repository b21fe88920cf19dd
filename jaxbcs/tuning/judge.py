"""How to judge an image without the truth: by the held-out samples, and where they cannot, by the noise."""

import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxbcs._algebra import inner, squared
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver.problem import Problem
from jaxbcs.solver.state import State

if TYPE_CHECKING:
    from jaxbcs.tuning.run import Run, Trial

# Shares of the error above the noise: a smaller gain than the first is chance, or only more iterations.
GAIN, CLEAR_GAIN = 0.01, 0.1

# In a scan, noise below these levels reads as texture, and taking it out takes faint anatomy with it.
FAINT_IN_ONE_COIL = 0.14  # of the samples' RMS
FAINT_IN_COILS = 0.0215  # of the image's peak. It is lower, since every coil adds its noise to the image


@jax.jit
def held_out_error(test: Problem, held: Bool[Array, "*#data"], x: Image) -> Scalar:
    """Returns the RMS error of A x over the held-out samples."""
    # Not mean(where=held): jaxlib 0.10.2 sums a broadcast array wrongly on a CPU with several threads.
    errors = jnp.where(held, squared(test.residual(x)), 0)
    return jnp.sqrt(errors.sum() / held.sum() * (held.size / errors.size))


@jax.jit
def best_blend(test: Problem, held: Bool[Array, "*#data"], x: Image, other: Image) -> Scalar:
    """Returns the share of `other`, from 0 to 1, in the blend with x that predicts the held-out best."""
    towards = jnp.where(held, test.op.forward(other - x), 0)
    residual = test.residual(x)
    return jnp.clip(jnp.nan_to_num(inner(towards, residual) / inner(towards, towards)), 0, 1)


def beats(trial: "Trial", other: "Trial", clearly: bool = False) -> bool:
    """Whether a trial predicts the held-out samples better. No setting can remove their noise, of which
    the residual on the other samples is a measure."""
    avoidable = max(other.error - other.residual, 0) if math.isfinite(other.error) else 0
    return trial.error < other.error - (CLEAR_GAIN if clearly else GAIN) * avoidable


def predicts(run: "Run", trial: "Trial") -> bool:
    """Whether a trial predicts the held-out samples clearly better than an image of zeros does."""
    return trial.error < (1 - CLEAR_GAIN) * run.error(jnp.zeros_like(run.first))


def noisiness(run: "Run", trial: "Trial") -> float:
    """Returns the visibility of the task's noise, which cannot much exceed what the codes leave."""
    assert run.noise is not None
    residual = trial.residual
    if run.only_picks:  # the data have pulled the image this far from the codes' own
        residual *= 1 + float(trial.alg.nu) * math.prod(trial.alg.stride) / math.prod(trial.alg.patch)
    return _visibility(run, trial.state.x, min(run.noise, residual))


def share_to_put_back(run: "Run", x: Image, residual: float) -> float:
    """Returns how much of what an image leaves of the measured samples is to be added to it.

    Held-out samples judge what an image predicts, and cannot see the detail that it smooths out of the
    others. So the residual, of this RMS, gets its Wiener weight, in which only visible noise counts.
    """
    if residual == 0:
        return 1.0
    noise = min(_noise_left(run, x) if run.noise is None else run.noise, residual)
    visible = _visibility(run, x, noise) if run.visible is None else run.visible
    return 1 - visible * (noise / residual) ** 2


def _visibility(run: "Run", x: Image, noise: float) -> float:
    """Returns 0 for noise that is to stay in the image, 1 for noise that is to go, or a steep ramp."""
    if not run.task.keeps_faint_noise:
        return 1.0
    faint = (
        FAINT_IN_ONE_COIL * run.signal if run.only_picks else FAINT_IN_COILS * float(abs(np.asarray(x)).max())
    )
    return noise**8 / (noise**8 + faint**8) if noise else 0.0


def image_of(run: "Run", trial: "Trial") -> Image:
    """Returns a trial's image, or the codes' own if the noise is to decide how far the data pull at it."""
    return _denoised(trial.alg, trial.state) if run.by_noise else trial.state.x


@jax.jit
def _denoised(alg: Any, state: State) -> Image:
    error = alg.at(state.iteration, state.x).prior(state.x, None).quadratic(state.codes)
    return error.c / error.near.values


def noise_in(image: Image) -> float:
    """Estimates white noise from an image's finest detail, of which anatomy has little."""
    detail, axes = np.asarray(image), [axis for axis, size in enumerate(image.shape) if size > 8][-2:]
    for axis in axes:
        detail = np.diff(detail, 4, axis) / math.sqrt(70)  # the norm of a fourth difference
    return _deviation(detail)


def _noise_left(run: "Run", x: Image) -> float:
    residual = np.asarray(_residual(run.everything, x))
    return _deviation(residual[np.broadcast_to(run.measured, residual.shape)])


def _deviation(values: np.ndarray) -> float:
    """Of Gaussian noise, by the median, which detail in a few places does not move."""
    return float(np.median(abs(values))) / (math.sqrt(math.log(2)) if np.iscomplexobj(values) else 0.6745)


_residual = jax.jit(Problem.residual)
