"""What to try, in which order: thresholds from high to low, then other models, then other weights."""

import math

from jaxbcs.solver.algorithms import Union
from jaxbcs.tuning import judge, models, noise
from jaxbcs.tuning.descent import CHUNK, LONGEST_HOLD, SETTLED, SPARSE, begin, come_down, warm_up
from jaxbcs.tuning.models import FALL, Model
from jaxbcs.tuning.run import Run, Trial, scaled

NU_STEP = 3.0  # near its least, the error is flat over such a step
NOISY = 6.0  # noise that is plain to see divides nu by this
MOST_STEPS = 6  # a best weight that lies further than this from the first guess is suspect
DENSE, LOWEST = 0.7, 1e-4  # a kept fraction and a threshold, beyond either of which the model does nothing
WORTH_BLENDING = 0.2  # a smaller share does not repay its iterations
HEDGE = 0.3  # a second model's share, where held-out samples cannot tell what it is worth
CLOSE = 1.2  # times the least error: a model within this errs in other places, rather than more

Blend = list[tuple[float, Trial]]
"""Trials, each with its share of the image. The first holds the transform."""


def search(run: Run, candidates: list[Model]) -> Blend:
    """Returns the models and the weights that predict the held-out samples best."""
    run.report(0.02, "choosing the threshold")
    familiar = models.like_neighbour(run, candidates)
    first = familiar or candidates[0]
    best, runner_up = _descend(run, _steady(run, first)), None
    if run.task.noise is not None:
        run.visible = noise.noisiness(run, best)
    if familiar and FALL**2 < best.alg.eta / familiar.eta < FALL**-2:
        return [(1.0, best)]
    steadied = float(best.alg.nu / first.nu)
    for model in [model for model in candidates if not models.alike(model, best.alg)]:
        run.report(0.4, "trying another model")
        model = models.at_level(scaled(model, nu=steadied), models.level(best.alg))
        runner_up = _approach(run, model, best)
        # A narrow win proves too little in two cases. The phase fills what partial Fourier leaves out, where
        # no sample can vouch for it. And a series' rival inherits an image that it could not have made.
        favoured = run.task.series or (run.task.one_sided and best.alg.split)
        if judge.beats(runner_up, best, clearly=favoured):
            best, runner_up = _descend(run, runner_up), best
    tuned = best if run.task.choices.nu else _choose_nu(run, best)
    if runner_up is None or tuned.alg.nu < best.alg.nu:
        return [(1.0, tuned)]
    if not run.task.one_sided:
        return _mixed(run, [(1.0, tuned)], runner_up)
    # No sample can check what the phase has filled in.
    hedged = tuned.alg.split and not (run.only_picks or run.task.series)
    return [(1 - HEDGE, tuned), (HEDGE, runner_up)] if hedged else [(1.0, tuned)]


def enrich(run: Run, blend: Blend) -> Blend:
    """Tries a union in place of the blend's transform, and then mixes non-local groups in."""
    (share, best), *others = blend
    if not isinstance(best.alg, Union):
        run.report(0.3, "learning a union")
        union = _either_way(run, _approach(run, models.union_like(best.alg), best), eta=FALL)
        best = min(best, union, key=lambda trial: trial.error)
    blend = [(share, best), *others]
    if (model := models.groups_like(run, best.alg)) is None:
        return blend
    run.report(0.5, "grouping patches")
    groups = _either_way(run, _approach(run, model, best), eta=FALL)
    # A few held-out samples judge a share roughly, and groups that come close nearly always add something.
    close = groups.error < CLOSE * best.error and not run.task.series
    return _mixed(run, blend, groups, least=HEDGE if close else 0)


def _steady(run: Run, model: Model) -> Trial:
    """Warms up and judges, and begins again with less nu if iterating makes the prediction worse.

    Unless noise explains that, the iterations are fitting a fault of the operator, or motion.
    """
    for _ in range(MOST_STEPS):
        early = judge.judged(run, warm_up(run, model))
        trial = _judged(run, early)
        if run.task.choices.nu or noise.explains(run, trial) or not judge.beats(early, trial):
            break
        model = scaled(model, nu=NU_STEP**-2)
    return trial


def _descend(run: Run, trial: Trial) -> Trial:
    """Lowers the threshold until two levels in a row bring no gain, and returns the best.

    While the codes are sparse, a rise in the error may be a bump before a fall, and ends nothing.
    """
    best = trial = trial if math.isfinite(trial.error) else _judged(run, trial)
    errors, at = [best.error], 0
    while (len(errors) - at < 3 or trial.kept < SPARSE) and trial.kept < DENSE and trial.alg.eta > LOWEST:
        trial = _judged(run, trial.scaled(eta=FALL), to_beat=best)
        if trial.kept >= DENSE and judge.beats(trial, best, clearly=True) and trial.error > errors[0] / 10:
            run.doubts.append("the search ended at its lowest threshold: the image may not be sparse")
        if judge.beats(trial, best):
            best, at = trial, len(errors)
        errors.append(trial.error)
    if at == 0:  # samples that no image predicts would ask for ever higher thresholds
        return _onwards(run, best, eta=1 / FALL) if judge.predicts(run, best) else best
    return best.scaled(eta=FALL ** _vertex(errors[at - 1 : at + 2]))._replace(error=best.error)


def _vertex(errors: list[float]) -> float:
    """Returns how many steps past the middle of three errors their parabola has its least."""
    if len(errors) < 3 or not 0 < (bend := errors[0] - 2 * errors[1] + errors[2]) < math.inf:
        return 0.0
    return min(max((errors[0] - errors[2]) / (2 * bend), -0.5), 1.0)


def _approach(run: Run, model: Model, best: Trial) -> Trial:
    """Starts a model from another's image, some thresholds above its own, to undo that one's work."""
    grows = isinstance(model, Union) and not run.task.series and run.task.choices.transform is None
    trial = begin(run, model, best.state.x, best.state.W if grows else None)
    return _judged(run, come_down(run, trial))


def _choose_nu(run: Run, best: Trial) -> Trial:
    """Moves nu, and the threshold with it: more weight on the data lets more noise into the image.

    Held-out samples favour too little nu, since they cannot see the detail that it smooths away.
    So where the noise is known, it alone may lower nu.
    """
    run.report(0.6, "choosing nu")
    if run.visible is None:
        moved = _either_way(run, best, nu=NU_STEP, eta=math.sqrt(NU_STEP))
    elif (factor := 1 + (NOISY - 1) * run.visible) > NU_STEP:
        moved = _judged(run, best.scaled(nu=1 / factor, eta=factor**-0.5).at_rest())
    else:
        moved = best if run.only_picks else _onwards(run, best, nu=NU_STEP, eta=math.sqrt(NU_STEP))
    raised, best = moved.alg.nu > best.alg.nu, best if moved is best else _either_way(run, moved, eta=FALL)
    if run.noise is None and not raised:  # nothing else offsets the held-out samples' bias
        best = best.scaled(nu=NU_STEP, eta=1 / FALL)._replace(error=best.error)
    return best


def _mixed(run: Run, blend: Blend, trial: Trial, least: float = 0) -> Blend:
    """Gives a trial the share of the blend with which the held-out samples are predicted best."""
    x = sum(share * run.image_of(each) for share, each in blend)
    new = max(float(judge.best_blend(run.test, run.held, x, run.image_of(trial))), least)
    return (
        [*((share * (1 - new), each) for share, each in blend), (new, trial)]
        if new > WORTH_BLENDING
        else blend
    )


def _judged(run: Run, trial: Trial, to_beat: Trial | None = None) -> Trial:
    """Iterates for as long as that pays, and judges the image."""
    trial = judge.judged(run, run.advance(trial, CHUNK))
    for _ in range(LONGEST_HOLD):
        if trial.motion < SETTLED or (to_beat and not judge.beats(trial, to_beat) and trial.kept > SPARSE):
            break
        to_beat, trial = trial, judge.judged(run, run.advance(trial, CHUNK))
    return trial


def _either_way(run: Run, best: Trial, **factors: float) -> Trial:
    moved = _onwards(run, best, **factors)
    return _onwards(run, best, **{name: 1 / f for name, f in factors.items()}) if moved is best else moved


def _onwards(run: Run, best: Trial, **factors: float) -> Trial:
    """Multiplies weights by these factors, again and again, for as long as the error falls."""
    for _ in range(MOST_STEPS):
        before, trial = best, _judged(run, best.scaled(**factors).at_rest(), to_beat=best)
        if not judge.beats(trial, best):
            return best
        best = trial
    if judge.beats(best, before, clearly=True) and best.error > run.signal / 100:  # else it is all but exact
        run.doubts.append(f"the search for {next(iter(factors))} reached the end of its range")
    return best
