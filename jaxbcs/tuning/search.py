"""What to try, in which order: thresholds from high to low, then other models, then other weights."""

import math
from typing import Any

from jaxbcs.priors.protocol import Image
from jaxbcs.solver.algorithms import Union
from jaxbcs.tuning import judge, models
from jaxbcs.tuning.models import Model
from jaxbcs.tuning.run import Run, Trial

CHUNK = 2  # iterations between two looks at their progress
WARM_UP = (0.6, 0.35, 0.2)  # thresholds above any aliasing, which goes only while few coefficients are kept
FALL = 0.7  # from one threshold to the next: the error is flat over such a step near its least
NU_STEP = 3.0  # likewise for nu
SETTLED = 0.025  # an iteration that moves a pixel by less than this share of the threshold gains little
LONGEST_HOLD = 8  # chunks at one setting
SPARSE = 0.06  # while fewer coefficients are kept, a rise in the error may be a bump, and ends no search
TIE = 1.005  # errors closer than this do not tell two models apart
OWN_STEP = 0.9995
LEAST = 2


def search(run: Run, candidates: list[Model]) -> Trial:
    """Returns the model and the weights that predict the held-out samples best, with their state."""
    run.report(0.02, "choosing the threshold")
    familiar = models.like_neighbour(run, candidates)
    best = descend(run, warm_up(run, familiar or candidates[0]))
    if familiar and FALL**2 < best.alg.eta / familiar.eta < FALL**-2:
        return best
    candidates = [best.alg, *(model for model in candidates if not models.alike(model, best.alg))]
    for model in candidates[1:]:
        run.report(0.4, "trying another model")
        rival = approach(run, _weighted_like(run, model, best.alg), best.state.x)
        if rival.error * (1.03 if run.task.one_sided and best.alg.split else TIE) < best.error:
            best = descend(run, rival)
    return refine(run, best)


def enrich(run: Run, best: Trial) -> list[tuple[float, Trial]]:
    """Tries a union of transforms and non-local groups. Returns the trials to blend, with their shares."""
    if not isinstance(best.alg, Union):
        run.report(0.3, "learning a union")
        union = models.union_like(best.alg)
        W = models.first_transform(run, union, best.state.x)
        union = approach(run, union, best.state.x, best.state.W if W is None else W, levels=UL)
        best = min(best, _along(run, union, eta=FALL), key=lambda trial: trial.error)
    if (model := models.groups_like(run, best.alg)) is None:
        return [(1.0, best)]
    run.report(0.5, "grouping patches")
    groups = _along(run, approach(run, model, best.state.x, levels=GL), eta=FALL)
    share = float(judge.best_blend(run.everything, run.held, best.state.x, groups.state.x))
    return [(1 - share, best), (share, groups)] if share > 0 else [(1.0, best)]


UL, GL, FIN = 4, 4, 2


def finish(run: Run, trial: Trial) -> Trial:
    """Runs on all samples: as long as the user asks, or else until the image has settled."""
    trial = run.on_everything(trial)
    if run.task.choices.iterations:
        return run.advance(trial, run.task.choices.iterations)
    return settle(
        run, run.advance(trial, FIN * CHUNK) if 0 else run.advance(run.advance(trial, CHUNK), CHUNK)
    )


def warm_up(run: Run, model: Model) -> Trial:
    """Clears the worst aliasing, and then sets the model up again from that better image."""
    trial = _begin(run, models.at_level(model, WARM_UP[0]), run.first)
    for level in WARM_UP:
        trial = settle(run, trial._replace(alg=models.at_level(model, level)))
    return _begin(run, trial.alg, trial.state.x).scaled(eta=FALL)


def descend(run: Run, trial: Trial) -> Trial:
    """Lowers the threshold until two levels in a row bring no gain, and returns the best."""
    best = trial = trial if math.isfinite(trial.error) else judged(run, trial)
    worse = 0
    while (worse < 2 or trial.kept < SPARSE) and not _at_end(trial):
        trial = judged(run, trial.scaled(eta=FALL), to_beat=best.error)
        best, worse = (trial, 0) if trial.error < best.error else (best, worse + 1)
    return best


def approach(run: Run, model: Model, x: Image, W: Any = None, levels: int = 2) -> Trial:
    """Comes down to a model's threshold from some levels above, which undo the last model's work."""
    trial = _begin(run, model, x, W).scaled(eta=FALL**-levels)
    for _ in range(levels):
        trial = run.advance(trial, CHUNK).scaled(eta=FALL)
    return judged(run, trial)


def refine(run: Run, best: Trial) -> Trial:
    """Moves nu, and then the threshold, each for as long as that helps."""
    run.report(0.6, "choosing nu")
    if run.task.choices.nu is None:
        # The noise that passes into the image grows with nu, and the best threshold with it.
        best = _along(run, best, nu=1 / NU_STEP, eta=NU_STEP**-0.5)
    return _along(run, best, eta=FALL)


def judged(run: Run, trial: Trial, to_beat: float = math.inf) -> Trial:
    """Iterates until the image has settled, unless it is no match for `to_beat`, and judges it."""
    for chunk in range(LONGEST_HOLD):
        trial = run.judged(run.advance(trial, CHUNK))
        if chunk + 1 >= LEAST and (trial.motion < SETTLED or trial.error > to_beat):
            break
    return trial


def settle(run: Run, trial: Trial) -> Trial:
    """Iterates until the image has settled."""
    for _ in range(LONGEST_HOLD):
        trial = run.advance(trial, CHUNK)
        if trial.motion < SETTLED:
            break
    return trial


def _along(run: Run, best: Trial, **factors: float) -> Trial:
    """Multiplies weights by these factors again and again, or else divides them, while the error falls."""
    first = best
    for power in (1, -1):
        step = {name: factor**power for name, factor in factors.items()}
        for _ in range(6):
            trial = judged(run, best.scaled(**step).at_rest(), to_beat=0)
            if not trial.error < OWN_STEP * best.error:
                break
            best = trial
        if best is not first:
            break
    return best


def _at_end(trial: Trial) -> bool:
    return trial.kept > 0.7 or trial.alg.eta < 1e-4


def _begin(run: Run, model: Model, x: Image, W: Any = None) -> Trial:
    return run.start(model, run.training, x, models.first_transform(run, model, x) if W is None else W)


def _weighted_like(run: Run, model: Model, other: Model) -> Model:
    return models.at_level(model, models.level(other))
