"""How to judge what held-out samples cannot: how much of the measured samples is noise that has to go."""

import math

import jax
import numpy as np

from jaxbcs.priors.protocol import Image
from jaxbcs.solver.algorithms import NonLocal
from jaxbcs.solver.problem import Problem
from jaxbcs.tuning.models import FALL, level
from jaxbcs.tuning.run import Run, Trial

# In a scan, noise below these levels reads as texture, and taking it out takes faint anatomy with it.
FAINT_IN_ONE_COIL = 0.14  # of the samples' RMS
FAINT_IN_COILS = 0.0215  # of the image's peak. It is lower, since every coil adds its noise to the image

THRESHOLDS = (2.5, 3.8)  # over the noise in the image: much of it passes the first, and none the second
MISMATCH = 2.0  # a residual of so many times the noise is a fault of the operator, such as its maps
RESTRAINED = 0.2  # of the first nu: below it, a low threshold does not let such a fault grow


def noisiness(run: Run, trial: Trial) -> float:
    """Returns the visibility of the task's noise, which cannot much exceed what the codes leave."""
    assert run.noise is not None
    residual = trial.residual
    if run.only_picks:  # the data have pulled the image this far from the codes' own
        residual *= 1 + _balance(trial)
    return _visibility(run, trial.state.x, min(run.noise, residual))


def explains(run: Run, trial: Trial) -> bool:
    """Whether noise may be most of what keeps an image from fitting the samples."""
    return run.only_picks or (run.noise is not None and trial.residual < MISMATCH * run.noise)


def bounded(run: Run, trial: Trial) -> Trial:
    """Returns the trial with a threshold that suits the task's noise.

    Held-out samples that are mostly noise barely notice the anatomy that a high threshold takes, or the
    noise that a low one leaves. Aliasing may need a high one too, so only a slice's is lowered, and by
    one step at most. Where a fault of the operator swamps the noise, they favour a blur: once a low nu
    holds that fault in check, its size alone bounds the threshold.
    """
    if isinstance(trial.alg, NonLocal) or not run.task.noise:
        return trial
    noise, balance, furthest = run.task.noise / run.scale, _balance(trial), FALL
    if not explains(run, trial):
        if balance * run.gain > RESTRAINED:
            return trial
        noise, furthest = trial.residual / MISMATCH, 0
    lowest, highest = (each * noise * balance / (1 + balance) / level(trial.alg) for each in THRESHOLDS)
    lowered = np.clip(highest, furthest, 1) if len(run.task.shape) == 2 else 1
    return trial.scaled(eta=max(lowest * (run.visible or 0), lowered))


def _balance(trial: Trial) -> float:
    """Returns the weight of the data over that of the patches that hold a pixel."""
    return float(trial.alg.nu) * math.prod(trial.alg.stride) / math.prod(trial.alg.patch)


def share_to_put_back(run: Run, x: Image, residual: float) -> float:
    """Returns how much of what an image leaves of the measured samples is to be added to it.

    Held-out samples judge what an image predicts, and cannot see the detail that it smooths out of the
    others. So the residual, of this RMS, gets its Wiener weight, in which only visible noise counts.
    """
    if residual == 0:
        return 1.0
    noise = min(_noise_left(run, x) if run.noise is None else run.noise, residual)
    visible = _visibility(run, x, noise) if run.visible is None else run.visible
    return 1 - visible * (noise / residual) ** 2


def _visibility(run: Run, x: Image, noise: float) -> float:
    """Returns 0 for noise that is to stay in the image, 1 for noise that is to go, or a steep ramp."""
    if not run.task.keeps_faint_noise:
        return 1.0
    faint = (
        FAINT_IN_ONE_COIL * run.signal if run.only_picks else FAINT_IN_COILS * float(abs(np.asarray(x)).max())
    )
    return noise**8 / (noise**8 + faint**8) if noise else 0.0


def noise_in(image: Image) -> float:
    """Estimates white noise from an image's finest detail, of which anatomy has little."""
    detail, axes = np.asarray(image), [axis for axis, size in enumerate(image.shape) if size > 8][-2:]
    for axis in axes:
        detail = np.diff(detail, 4, axis) / math.sqrt(70)  # the norm of a fourth difference
    return _deviation(detail)


def _noise_left(run: Run, x: Image) -> float:
    residual = np.asarray(_residual(run.everything, x))
    return _deviation(residual[np.broadcast_to(run.measured, residual.shape)])


def _deviation(values: np.ndarray) -> float:
    """Of Gaussian noise, by the median, which detail in a few places does not move."""
    return float(np.median(abs(values))) / (math.sqrt(math.log(2)) if np.iscomplexobj(values) else 0.6745)


_residual = jax.jit(Problem.residual)
