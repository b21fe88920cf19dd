"""The `auto` preset: Algorithm A2, extrapolated, with the sparsity and nu that the measurements ask for."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxbcs.operators.protocol import Operator
from jaxbcs.solver.algorithms import A2, Algorithm
from jaxbcs.solver.schedule import Table
from jaxbcs.solver.state import State
from jaxbcs.tuning import holdout
from jaxbcs.tuning.run import Run
from jaxbcs.tuning.search import CHUNK, Search, Trial, at_rest, settle
from jaxbcs.tuning.task import Outcome

MOMENTUM = 0.7
CG_ITERATIONS = 2  # each update starts from the last image, so few are enough
LEAST_SPARSITY, MOST_SPARSITY, GROWTH = 0.012, 0.7, 1.25
UNTUNED_SPARSITY = 0.1  # where there are too few samples to hold any out

# The training samples are fewer than all, and their best sparsity is lower by about this factor.
ALL_SAMPLES = 1.1

FIRST_BALANCE, NU_FACTOR, NU_MOVES = 2.0, 3.0, 5
# Another nu must bring the error below a share of what it was. Noise that leaves few coefficients worth
# keeping is also most of that error, which no setting can remove: there, a slighter gain is enough.
NU_GAIN, NOISY_NU_GAIN, NOISY_SPARSITY = 0.99, 0.9995, 0.12
# Held-out samples judge only what is predicted, not the faint detail that a low nu smooths out of
# what was measured. The finish weights the data by this much more than they ask for.
KEEP_DETAIL = 2.0
DOMINANT_NOISE = 0.4  # the share of the image's RMS at which noise makes the data and the patches equals


class Choice(NamedTuple):
    """The settings for all samples; and the search, if there was one, with its own nu and its best trial."""

    sparsity: float
    nu: float
    search_nu: float
    search: Search | None = None
    trial: Trial | None = None


def auto(run: Run) -> Outcome:
    """Chooses the settings, then finishes on all samples."""
    return finish_single(run, choose(run))


def choose(run: Run, search_anyway: bool = False) -> Choice:
    """Raises the sparsity until the held-out error turns, then tries more and less weight on the data."""
    task = run.task
    nu_is_known = task.nu is not None or task.noise is not None
    nu = task.nu or (FIRST_BALANCE * run.balance if task.noise is None else _nu_for_noise(run, task.noise))
    parts = holdout.split(run.op, task.y, task.spare)
    if parts is None or (task.sparsity and nu_is_known and not search_anyway):
        return Choice(task.sparsity or UNTUNED_SPARSITY, nu, nu)
    search = Search(run, *parts)
    run.report(0.02, "choosing the sparsity")
    state = run.start(_single(run, nu, LEAST_SPARSITY), search.training, W=run.transform)
    untouched = Trial(search.error(state), UNTUNED_SPARSITY, state)
    if task.sparsity:
        state = _ramp(run, search.training, state, task.sparsity, nu)
    best = search.walk(
        partial(_single, run, nu), [task.sparsity] if task.sparsity else _rising(LEAST_SPARSITY), state
    )
    if not nu_is_known:
        run.report(0.15, "choosing nu")
        nu, best = _choose_nu(search, nu, best)
    if untouched.error <= best.error:  # as for a constant image, which the first levels only harm
        best = untouched
    return Choice(
        task.sparsity or min(ALL_SAMPLES * best.level, 1.0),
        nu if nu_is_known else KEEP_DETAIL * nu,
        nu,
        search,
        best,
    )


def finish_single(run: Run, choice: Choice) -> Outcome:
    """Runs A2 on all samples, from the search's best state if there is one."""
    task, alg = run.task, _single(run, choice.nu, choice.sparsity)
    run.report(0.8, "finishing")
    searched = run.iterations
    if choice.search and choice.trial:
        state = finish(run, alg, choice.search.everything, at_rest(choice.trial.state))
    elif task.iterations:
        levels = np.geomspace(
            choice.sparsity, min(LEAST_SPARSITY, choice.sparsity), math.ceil(0.8 * task.iterations)
        )
        alg = alg._replace(sparsity=Table(levels[::-1]))
        state = finish(run, alg, run.op, run.start(alg, run.op, W=run.transform))
    else:
        state = run.start(_single(run, choice.nu, LEAST_SPARSITY), run.op, W=run.transform)
        state = finish(run, alg, run.op, _ramp(run, run.op, state, choice.sparsity, choice.nu))
    counts = {"search_iterations": searched, "iterations": run.iterations - searched}
    return Outcome(
        state.x, state, {"algorithm": "A2", "sparsity": choice.sparsity, "nu": choice.nu, **counts}
    )


def finish(run: Run, alg: Algorithm, op: Operator, state: State, chunk: int = CHUNK) -> State:
    """Iterates as often as the user asks, or else briefly: long runs at one level fit the noise."""
    if run.task.iterations:
        return run.advance(alg, op, state, run.task.iterations)[0]
    return settle(run, alg, op, run.advance(alg, op, state, chunk)[0], chunk)


def _single(run: Run, nu: float, sparsity: float) -> A2:
    return A2(sparsity, patch=run.task.patch, nu=nu, momentum=MOMENTUM, cg_iterations=CG_ITERATIONS)


def _rising(sparsity: float, limit: float = MOST_SPARSITY) -> Iterator[float]:
    while sparsity < limit:
        yield sparsity
        sparsity *= GROWTH


def _ramp(run: Run, op: Operator, state: State, sparsity: float, nu: float) -> State:
    """Comes up to a given sparsity from below: aliasing goes only while few coefficients are kept."""
    for level in _rising(LEAST_SPARSITY, sparsity):
        state = settle(run, _single(run, nu, level), op, state)
    return state


def _nu_for_noise(run: Run, noise: float) -> float:
    """Keeps the samples as they were measured unless noise rivals the image, and then yields quickly.

    Denoising the measured samples removes faint detail along with the noise. `docs/tuning.md` says how
    this curve was chosen.
    """
    share = noise / run.scale / max(float(np.sqrt(np.mean(np.abs(run.first) ** 2))), 1e-30)
    weight = (DOMINANT_NOISE / max(share, 0.01)) ** 2
    return run.balance * min(max(weight, weight**3), 1e4)


def _choose_nu(search: Search, nu: float, best: Trial) -> tuple[float, Trial]:
    """Moves nu down, or else up, for as long as that helps. Less nu wants more coefficients."""
    run, first = search.run, nu
    for factor in (1 / NU_FACTOR, NU_FACTOR):
        for _ in range(NU_MOVES):
            lowest = min(best.level * (GROWTH if factor < 1 else GROWTH**-2), MOST_SPARSITY / GROWTH)
            levels = [run.task.sparsity] if run.task.sparsity else _rising(lowest)
            trial = search.walk(partial(_single, run, nu * factor), levels, at_rest(best.state))
            if not trial.error < best.error * (NOISY_NU_GAIN if best.level < NOISY_SPARSITY else NU_GAIN):
                break
            nu, best = nu * factor, trial
        if nu != first:
            break
    return nu, best
