"""The `best` preset: `auto`, then a union of transforms, then non-local groups, each kept if it helps."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxbcs.priors.protocol import Image
from jaxbcs.solver.algorithms import Algorithm, NonLocal, Union
from jaxbcs.solver.state import State
from jaxbcs.tuning.auto import CG_ITERATIONS, MOMENTUM, choose, finish, finish_single
from jaxbcs.tuning.holdout import best_blend
from jaxbcs.tuning.run import Run
from jaxbcs.tuning.search import CHUNK, Search, Trial, at_rest
from jaxbcs.tuning.task import Outcome

# Each stage starts at a multiple of `auto`'s threshold, and steps down from there. The first levels
# undo the last model's work, and are not judged.
UNION_START, GROUPS_START, FALL, LEVELS, WARM_UP = 6.0, 16.0, 0.75, 14, 4
GROUP, GROUP_STRIDE = 16, 3
RADIUS = {1: 64, 2: 10, 3: 3, 4: 2}  # by the patch's dimensions: a few hundred candidates each
GROUPS_CHUNK = 2


class Stage(NamedTuple):
    """A model, and its best trial on the training samples."""

    algorithm: Callable[[float], Algorithm]
    trial: Trial
    chunk: int


def best(run: Run) -> Outcome:
    """Tunes each model in turn from the last one's image, then finishes those that helped on all samples."""
    choice = choose(run, search_anyway=True)
    search, single = choice.search, choice.trial
    if search is None or single is None:
        outcome = finish_single(run, choice)
        return outcome._replace(settings=outcome.settings | {"stages": ["single"]})
    eta = float(single.state.codes.threshold)
    common = {"patch": run.task.patch, "nu": choice.search_nu, "momentum": MOMENTUM}

    run.report(0.2, "learning a union")
    W = _union_start(run, single.state)
    union = _tune(search, _union(common), UNION_START * eta, CHUNK, single.state.x, W)
    has_union = union.trial.error < single.error
    x = (union.trial if has_union else single).state.x

    run.report(0.4, "grouping patches")
    groups, share = None, 0.0
    if (algorithm := _non_local(run, common)) is not None:
        groups = _tune(search, algorithm, GROUPS_START * eta, GROUPS_CHUNK, x, None)
        share = float(best_blend(search.everything, run.y, search.held, x, groups.trial.state.x))

    run.report(0.8, "finishing")
    searched = run.iterations
    state = _finish(search, union, choice.nu) if has_union else finish_single(run, choice).state
    image, stages = state.x, ["union" if has_union else "single"]
    if groups is not None and share > 0:
        image = (1 - share) * image + share * _finish(search, groups, choice.nu).x
        stages.append("non-local")
    settings = {
        "stages": stages,
        "sparsity": choice.sparsity,
        "nu": choice.nu,
        "union_eta": union.trial.level,
        "group_eta": groups and groups.trial.level,
        "group_share": share,
        "search_iterations": searched,
        "iterations": run.iterations - searched,
    }
    return Outcome(image, state, settings)


def _tune(
    search: Search, algorithm: Callable[[float], Algorithm], eta: float, chunk: int, x: Image, W: Any
) -> Stage:
    levels = eta * FALL ** np.arange(LEVELS)
    state = search.run.start(algorithm(eta), search.training, x=x, W=W)
    for level in levels[:WARM_UP]:
        state, _ = search.run.advance(algorithm(level), search.training, state, chunk)
    return Stage(algorithm, search.walk(algorithm, levels[WARM_UP:], state, chunk), chunk)


def _finish(search: Search, stage: Stage, nu: float) -> State:
    alg = replace(stage.algorithm(stage.trial.level), nu=nu)  # type: ignore[type-var]
    return finish(search.run, alg, search.everything, at_rest(stage.trial.state), stage.chunk)


def _union(common: dict[str, Any]) -> Callable[[float], Algorithm]:
    return lambda eta: Union(eta, recluster=CHUNK, cg_iterations=CG_ITERATIONS, **common)


def _union_start(run: Run, single: State) -> Any:
    """Returns the user's union if one was given, and else the single learned transform."""
    given = run.task.transform
    return given if given is not None and given.ndim == 3 else single.W


def _non_local(run: Run, common: dict[str, Any]) -> Callable[[float], Algorithm] | None:
    """Returns None for an image too small to hold a group."""
    grid = run.grid
    radius = RADIUS[min(max(len(grid.axes), 1), 4)]
    if math.prod(min(2 * radius + 1, grid.image_shape[axis] - 1) for axis in grid.axes) < GROUP:
        return None
    stride = tuple(min(GROUP_STRIDE, extent) for extent in run.task.patch)
    return lambda eta: NonLocal(
        eta, stride=stride, group=GROUP, radius=radius, cg_iterations=2 * CG_ITERATIONS, **common
    )
