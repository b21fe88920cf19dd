"""The passes of `recover`, a step at a time from Python: with progress, a history and overrides."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbcs import metrics
from jaxbcs._programs import program
from jaxbcs.patches import native
from jaxbcs.priors.protocol import Image
from jaxbcs.solver import iteration
from jaxbcs.solver.algorithms import NonLocal, Union
from jaxbcs.solver.problem import Problem
from jaxbcs.solver.state import Info, State
from jaxbcs.tuning import arguments, paper, passes
from jaxbcs.tuning.descent import STEPS, Choice, Descent, algorithm
from jaxbcs.tuning.error_map import error_map
from jaxbcs.tuning.models import Model, patch_for
from jaxbcs.tuning.outcome import Outcome, assess
from jaxbcs.tuning.overrides import Overrides
from jaxbcs.tuning.search import Search
from jaxbcs.tuning.task import Hints, Task, survey

Progress = Callable[[float, str], None]

REPORT_EVERY = 10  # iterations of a fixed run
BRIGHTEST = 3  # times a pilot's peak: a brighter problem needs higher thresholds than the pilot began with
SPARSITY_ITERATIONS = 60  # of a run at the user's sparsity


@dataclass(frozen=True)
class Fit:
    """What was learned from one problem: a slice, a volume, a series, or slices solved jointly.

    Attributes:
        transform: The learned W, (n, n), or (clusters, n, n) for a union. It can start another run.
        history: One value per iteration under each name, in the solver's units (image peak near 1).
        settings: What was given, chosen or measured, as plain JSON values: "preset", "nu", "residual", ...
        status: "ok", or a warning that says why the image is not to be trusted.
        clusters: For a union, the transform that each patch took.
        choice: What the search found, to repeat with no search. None if the last run was a fixed one.
    """

    transform: np.ndarray
    history: dict[str, np.ndarray]
    settings: dict[str, Any]
    status: str = "ok"
    clusters: np.ndarray | None = None
    choice: Choice | None = None


class Solved(NamedTuple):
    """A problem's images, in the input's units, and what was learned.

    Attributes:
        images: The image, the operator's own estimate of it and, if asked for, the error map.
        blend: The image before the last step of data consistency.
    """

    images: list[np.ndarray]
    blend: np.ndarray
    fit: Fit
    outcome: Outcome


@dataclass
class Watcher:
    """A `Loop` that keeps the history and each model's last state, and tells of its progress.

    Attributes:
        reference: The true image, in the task's units. A step is scored from outside, so that its own
            program, and so its image, is the same without one.
    """

    progress: Progress
    reference: Image | None = None
    rows: list[dict[str, np.ndarray]] = field(default_factory=list)
    states: dict[int, State] = field(default_factory=dict)

    def __call__(
        self, first: Callable[[], Descent], step: Any, number: int, plan: Any, x: Image
    ) -> tuple[Any, Image]:
        if not (thresholds := np.asarray(plan.threshold))[number, 0]:
            return plan, x
        descent = first()
        for k in range(STEPS):
            if not np.asarray(plan.threshold)[number, k]:
                break
            plan, descent, info = step(plan, descent, (number, k))
            if self.reference is not None:
                image = descent.outlook.image
                scores = (metric(image, self.reference) for metric in (metrics.psnr, metrics.hfen))
                psnr, hfen = (np.full(info.objective.shape, score) for score in scores)
                info = info._replace(psnr=psnr, hfen=hfen)
            self.record(info, plan.error if isinstance(plan, Search) else None)
            if isinstance(plan, Search):  # how many steps are to come is not known
                self.progress(0.6 * (1 - 0.93 ** len(self.rows)), "choosing the settings")
            else:
                done = np.count_nonzero(thresholds[:number]) + k + 1
                self.progress(0.6 + 0.4 * done / np.count_nonzero(thresholds), "reconstructing")
        if isinstance(plan, Choice):
            self.states[number] = descent.state
        return plan, passes.unless_failed(descent.state.status, descent.outlook.blend)

    def fixed(self, alg: Any, task: Task, x: Image, W: Any, iterations: int, since: float) -> State:
        """Runs one algorithm on all samples."""
        state, fitting = _start(alg, task.problem, x, W)
        for done in range(0, iterations, REPORT_EVERY):
            self.progress(since + (1 - since) * done / iterations, "reconstructing")
            count = min(REPORT_EVERY, iterations - done)
            state, fitting, info = _iterate(alg, task.problem, state, fitting, count, None, self.reference)
            self.record(info)
        return state

    def record(self, info: Info, validation_error: Any = None) -> None:
        """Adds some iterations to the history, with the validation error after the last."""
        row = {name: np.asarray(values) for name, values in info._asdict().items() if values is not None}
        if validation_error is not None:
            row["held_out"] = np.append(np.full(len(row["objective"]) - 1, np.nan), validation_error)
        self.rows.append(row)

    def history(self) -> dict[str, np.ndarray]:
        """Returns every figure of every iteration, with NaN where one was not taken."""
        names = dict.fromkeys(name for row in self.rows for name in row)
        gaps = [np.full(len(row["objective"]), np.nan) for row in self.rows]
        return {
            name: np.concatenate([row.get(name, gap) for row, gap in zip(self.rows, gaps, strict=True)])
            for name in names
        }


def solve(
    op: Any,
    y: np.ndarray,
    hints: Hints,
    asked: Overrides,
    pilot: Fit | None = None,
    reference: np.ndarray | None = None,
    progress: Progress = lambda fraction, label: None,
) -> Solved:
    """Solves one problem. It takes the choice of `pilot`, the fit of one with the same sampling and noise."""
    task = survey(op, y, hints, asked.preset != "paper")
    scale = float(task.scale)
    watcher = Watcher(progress, None if reference is None else jax.device_put(abs(reference) / scale))
    models, choice = asked.models(task.start, hints), asked.choice
    x, validation = task.start, np.full(2, np.nan, task.scale.dtype)
    if pilot and pilot.choice and scale < BRIGHTEST * pilot.settings["scale"]:
        choice = rescaled(pilot.choice, pilot.settings["scale"] / scale)
        validation[:] = np.divide(pilot.settings.get("rehearsal", np.nan), scale)
    if choice is None and asked.preset != "paper":
        choice, x, validation[:] = passes.find(models, task, watcher)
    searched = sum(len(row["objective"]) for row in watcher.rows)
    if choice is not None:
        choice = jax.device_get(arguments.fitted(choice, len(models), task.scale.dtype))
        if asked.nu:  # the user's weight alone says how closely the image follows the samples
            choice = choice._replace(denoising=0 * choice.denoising, consistency=0 * choice.consistency)

    main = _main(models, choice)
    alg = _tuned(models, task, choice, main)
    if asked.fixes_the_run:
        alg, state = _fixed_run(asked, models[main]._replace(alg=alg), task, x, watcher)
        blend = state.x
    else:
        blend = passes.follow(models, task, task.problem, task.start, jax.device_put(choice), watcher)
        state = watcher.states[main]
    image = blend if choice is None else passes.consistent(task, task.problem, blend, choice.consistency)
    images = [image, task.estimate]
    if asked.error_map:
        images.append(
            error_map(models, task, jax.device_put(choice), image, Watcher(lambda *_: None), _in_turn)
        )
    outcome, misfit = jax.device_get(assess(task, passes.unless_failed(state.status, blend), validation))

    history = watcher.history()
    W, nonzeros = jax.device_get(_learned(state))
    settings = _described(asked, models, choice, main, alg, state, int(nonzeros)) | {
        "scale": scale,
        "search_iterations": searched,
        "iterations": len(history["objective"]) - searched,
        **{
            SETTINGS.get(name, name): float(value)
            for name, value in misfit._asdict().items()
            if np.isfinite(value)
        },
    }
    progress(1.0, "done")
    fit = Fit(
        np.asarray(W),
        history,
        settings,
        "ok",
        _clusters(alg, state),
        None if asked.fixes_the_run else choice,
    )
    return Solved(
        [scale * np.asarray(each) for each in images], scale * np.asarray(blend), fit, Outcome(outcome)
    )


def rehearse(op: Any, y: np.ndarray, hints: Hints, asked: Overrides, progress: Progress) -> Fit:
    """Searches on a part of a problem, and returns the pilot for the whole, with its validation figures."""
    task = survey(op, y, hints, True)
    found = passes.find(asked.models(task.start, hints), task, Watcher(progress))
    figures = {"scale": float(task.scale), "rehearsal": float(task.scale) * np.asarray(found.validation)}
    return Fit(np.empty(0), {}, figures, choice=jax.device_get(found.choice))


def rescaled(choice: Choice, factor: float) -> Choice:
    """Returns the choice for a problem whose scale is smaller by this factor."""
    return choice._replace(threshold=factor * choice.threshold, noise=factor * choice.noise)


def _in_turn(first: int, last: int, body: Callable[[int, Any], Any], carry: Any) -> Any:
    """`lax.fori_loop` from Python, whose calls reuse the programs that are compiled already."""
    for number in range(first, last):
        carry = body(number, carry)
    return carry


SETTINGS = {"validation_error": "held_out", "validation_signal": "held_out_signal"}  # their released names


def _final_shares(choice: Choice) -> np.ndarray:
    """Returns each step's share of the finished blend."""
    shares = np.ravel(choice.share)
    later = np.append(np.cumprod(1 - shares[:0:-1])[::-1], 1)
    return (shares * later).reshape(choice.share.shape)


def _main(models: Sequence[Model], choice: Choice | None) -> int:
    """Returns the number of the transform whose steps moved the blend most."""
    if choice is None:
        return 0
    ran = [
        choice.threshold[number, 0] > 0 and not isinstance(model.alg, NonLocal)
        for number, model in enumerate(models)
    ]
    if not any(ran):
        raise ValueError("choice holds no step for a transform: take it from a result of the same preset")
    return int(np.where(np.array(ran), choice.share.sum(1), -1).argmax())


def _typical(choice: Choice, number: int) -> tuple[np.floating, np.floating]:
    """Returns a model's threshold and weight: their geometric means over its part of the blend."""
    taken = choice.threshold[number] > 0
    shares = _final_shares(choice)[number, taken] + 1e-9
    eta, weight = (np.exp(np.average(np.log(each[number, taken]), weights=shares)) for each in choice[:2])
    return eta, weight


def _tuned(models: Sequence[Model], task: Task, choice: Choice | None, number: int) -> Any:
    return (
        models[number].alg
        if choice is None
        else jax.device_get(_algorithm(models[number], task, *_typical(choice, number)))
    )


def _fixed_run(asked: Overrides, tuned: Model, task: Task, x: Image, watcher: Watcher) -> tuple[Any, State]:
    """Runs the paper's algorithm, or the tuned one: at the user's sparsity, or on from the search's image."""
    alg, W, since = tuned.alg, tuned.W, 0.6
    iterations = asked.iterations or (paper.ITERATIONS if asked.preset == "paper" else SPARSITY_ITERATIONS)
    if asked.preset == "paper":
        patch = asked.patch_for(x.shape, task.hints) or patch_for(x.shape, task.hints)
        alg, since = paper.papers_algorithm(patch, asked.sparsity, iterations), 0
        alg = alg._replace(nu=np.asarray(asked.nu or _sound_nu(task.problem, x, math.prod(patch)), float))
    elif asked.sparsity:
        alg, x = paper.at_sparsity(alg, asked.sparsity, iterations), task.start
    elif tuned.curves:
        W = _curves(tuned, x)
    return alg, watcher.fixed(alg, task, x, W, iterations, since)


def _described(
    asked: Overrides, models: Sequence[Model], choice: Any, main: int, alg: Any, state: State, nonzeros: int
) -> dict[str, Any]:
    given = asked.sparsity or (paper.SPARSITY if asked.preset == "paper" else None)
    eta = float(state.codes.threshold if given else alg.eta)
    kept = given or models[main].kept(state.x, nonzeros)
    obstacle = native.obstacle(state.x.dtype, math.prod(alg.patch))
    settings = {
        "preset": asked.preset,
        "algorithm": type(alg).__name__,
        "patch": list(alg.patch),
        "split": alg.split,
    }
    settings |= {"eta": eta, "sparsity": float(kept), "nu": float(alg.nu)}
    settings["backend"] = f"xla ({obstacle})" if obstacle else "native"
    if choice is not None:
        settings["put_back"] = float(choice.consistency)
    if asked.preset == "best":
        grouped = isinstance(models[-1].alg, NonLocal) and not asked.fixes_the_run
        share = float(_final_shares(choice)[-1].sum()) if grouped else 0.0
        settings["stages"] = ["union" if isinstance(alg, Union) else "single"] + ["non-local"] * (share > 0)
        settings["union_eta"] = eta if isinstance(alg, Union) else None
        settings |= {
            "group_eta": float(models[-1].alg.eta * _typical(choice, -1)[0]) if share else None,
            "group_share": share,
        }
    return settings


def _clusters(alg: Any, state: State) -> np.ndarray | None:
    """Returns a union's labels: those of the real part, if the parts are coded apart."""
    if state.labels is None:
        return None
    labels = np.asarray(state.labels)
    spanned = len(alg.patch) - next((axis for axis, side in enumerate(alg.patch) if side > 1), 0)
    return labels if labels.ndim == state.x.ndim else labels.take(0, -1 - spanned)


@program
def _start(alg: Any, problem: Problem, x: Image, W: Any) -> Any:
    fitting = problem.fitting(x)
    return iteration.at_image(alg, x, W, fitting.misfit, None), fitting


@program
def _learned(state: State) -> Any:
    return state.W, state.codes.nonzeros().sum()


_iterate = program(iteration.iterate, static=4)
_sound_nu = program(Problem.sound_nu)
_algorithm = program(algorithm)
_curves = program(Model.first_transform)
