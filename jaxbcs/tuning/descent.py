"""Coming down through the thresholds. Aliasing goes only while few coefficients are kept, so every run
begins high."""

import math
from typing import Any

from jaxbcs.priors.protocol import Image
from jaxbcs.solver.algorithms import NonLocal, Union
from jaxbcs.tuning import models
from jaxbcs.tuning.holdout import THINNING
from jaxbcs.tuning.models import FALL, Model
from jaxbcs.tuning.run import Run, Trial

WARM_UP = (0.6, 0.35, 0.2)  # of the image's peak: above any aliasing
RUN_UP = 4  # thresholds to come down through again, when the model or the samples change
SPARSE = 0.08  # while a smaller fraction is kept, more iterations clear aliasing; beyond, they fit noise
SETTLED = 0.025  # an iteration that moves a pixel by less than this share of the threshold gains little
CHUNK, LONGEST_HOLD = 2, 8  # iterations between two looks at a trial, and the most looks at one setting


def begin(run: Run, model: Model, x: Image, W: Any = None) -> Trial:
    """Returns a trial on the training samples."""
    return run.start(model, run.training, x, models.first_transform(run, model, x) if W is None else W)


def warm_up(run: Run, model: Model) -> Trial:
    """Clears the worst aliasing, and then takes the phase or the signal curves from that better image."""
    trial = begin(run, models.at_level(model, WARM_UP[0]), run.first)
    for level in WARM_UP:
        trial = settle(run, trial._replace(alg=models.at_level(model, level)))
    W = None if isinstance(model, Union) else trial.state.W
    return begin(run, trial.alg, trial.state.x, W).scaled(eta=FALL)


def come_down(run: Run, trial: Trial, levels: int = RUN_UP) -> Trial:
    """Runs at so many thresholds above the trial's own."""
    trial = trial.scaled(eta=FALL**-levels)
    for _ in range(levels):
        trial = settle(run, trial).scaled(eta=FALL)
    return trial


def settle(run: Run, trial: Trial) -> Trial:
    """Iterates until the image has settled, or only briefly if the codes are no longer sparse."""
    sparse = 0 if isinstance(trial.alg, NonLocal) else SPARSE / (4 if run.task.rehearsed else 1)
    for _ in range(LONGEST_HOLD):
        trial = run.advance(trial, CHUNK)
        if trial.motion < SETTLED or trial.kept >= sparse:
            break
    return trial


def finish(run: Run, trial: Trial, guide: Image | None = None) -> Trial:
    """Takes a trial to all samples, and clears the aliasing that the held-out ones' absence left.

    Non-local groups are found again in `guide`, an image that has all samples already.
    """
    regroup = guide is not None and isinstance(trial.alg, NonLocal)
    trial = run.start(trial.alg, run.everything, guide) if regroup else run.on_everything(trial)  # type: ignore[arg-type]
    if run.task.choices.iterations:
        return run.advance(trial, run.task.choices.iterations)
    if run.floor:  # no sample was missing, and the training had a little more noise
        return converged(run, trial.scaled(eta=1 / math.hypot(1, THINNING)))
    return _land(run, come_down(run, trial))


def follow(run: Run, model: Model) -> Trial:
    """Comes down to a threshold that is known already."""
    trial = warm_up(run, model)
    levels = max(round(math.log(model.eta / trial.alg.eta, FALL)), 0)
    return _land(run, come_down(run, trial._replace(alg=model), levels))


def converged(run: Run, trial: Trial) -> Trial:
    """Settles for the last time, and raises a doubt if the image is still far from rest."""
    before = run.iterations
    trial = settle(run, run.advance(trial, CHUNK))
    if run.iterations - before > CHUNK * LONGEST_HOLD and trial.motion > 4 * SETTLED:
        run.doubts.append("the image had not converged: ask for more iterations")
    return trial


def _land(run: Run, above: Trial) -> Trial:
    """Averages the images from one threshold above the chosen one to two below it.

    Each has artefacts of its own, and the mean also forgives a threshold that is a little off.
    """
    total = run.image_of(above)
    trial = chosen = converged(run, above)
    total += run.image_of(trial)
    for _ in range(2):  # nu follows the square of the threshold, or the noise would flood in
        trial = run.advance(trial.scaled(eta=FALL, nu=1 if run.task.choices.nu else FALL**2), CHUNK)
        total += run.image_of(trial)
    return chosen._replace(image=total / 4)
