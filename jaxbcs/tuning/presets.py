"""The presets, each from a task to an image, and what is reported of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxbcs.patches import native
from jaxbcs.priors.protocol import Image
from jaxbcs.solver.algorithms import NonLocal, Union
from jaxbcs.solver.state import Status
from jaxbcs.tuning import descent, fixed, holdout, judge, models, noise, search
from jaxbcs.tuning.run import Run, Trial
from jaxbcs.tuning.search import Blend
from jaxbcs.tuning.task import FAILED, Fit, Task

Settings = dict[str, Any]


class Solution(NamedTuple):
    """The image and the operator's own estimate of it, in the input's units, and what was learned."""

    image: np.ndarray
    first: np.ndarray
    fit: Fit


def run_preset(task: Task) -> Solution:
    """Solves the task."""
    run = Run(task)
    blend, searched = ([(1.0, fixed.paper(run))], {}) if task.choices.preset == "paper" else _tuned(run)
    image, restored = _image(run, blend)
    main = blend[0][1]
    settings = _described(run, blend) | searched | restored
    settings |= {"iterations": run.iterations - searched.get("search_iterations", 0)}
    failed = int(main.state.status) == Status.NOT_FINITE or not np.isfinite(image).all()
    status = FAILED if failed else "; ".join(dict.fromkeys(run.doubts)) or "ok"
    run.report(1.0, "done")
    fit = Fit(np.asarray(main.state.W), run.history(), settings, status, _clusters(main))
    return Solution(np.asarray(image) * run.scale, np.asarray(run.first) * run.scale, fit)


def _tuned(run: Run) -> tuple[Blend, Settings]:
    """`auto` and `best`: searches for whatever is left to choose, and finishes on all samples."""
    task, choices, candidates = run.task, run.task.choices, models.candidates(run)
    if task.neighbour and task.rehearsed and (model := models.like_neighbour(run, candidates)):
        errors = {name: value for name, value in task.neighbour.settings.items() if "held_out" in name}
        return [(1.0, descent.follow(run, model))], errors | {"search_iterations": 0}
    fixes_sparsity = choices.preset == "auto" and choices.sparsity
    if not (fixes_sparsity and (choices.nu or run.only_picks)):
        holdout.hold_out(run)
    if run.held is None:
        return [(1.0, fixed.at_sparsity(run, candidates[0]))], {"search_iterations": 0}

    blend = search.search(run, candidates)
    if choices.preset == "best":
        blend = search.enrich(run, blend)
    searched = {
        "search_iterations": run.iterations,
        "held_out": run.scale * judge.error(run, sum(share * run.image_of(trial) for share, trial in blend)),  # type: ignore[arg-type]
        "held_out_signal": run.scale * judge.signal(run),
    }
    if run.floor:  # the noise that was added for the test is no part of either
        for name in ("held_out", "held_out_signal"):
            searched[name] = math.sqrt(max(searched[name] ** 2 - (run.scale * run.floor) ** 2, 0))
    run.report(0.8, "finishing")
    if fixes_sparsity:
        return [(1.0, fixed.at_sparsity(run, blend[0][1].alg))], searched
    blend = [(share, noise.bounded(run, trial)) for share, trial in blend]
    main = descent.finish(run, blend[0][1])
    others = [(share, descent.finish(run, trial, main.state.x)) for share, trial in blend[1:]]
    return [(blend[0][0], main), *others], searched


def _image(run: Run, blend: Blend) -> tuple[Image, Settings]:
    """Blends the trials' images, and puts back as much of the residual as the noise allows."""
    task = run.task
    image: Any = sum(share * run.image_of(trial) for share, trial in blend)
    fitting = run.fitting(image)
    residual = math.sqrt(max(float(fitting.misfit), 0) / run.samples)
    settings = {"signal": run.signal * run.scale, "residual": residual * run.scale, "noise": task.noise}
    if run.by_noise or (task.puts_back and task.choices.preset != "paper" and task.choices.nu is None):
        known = task.neighbour.settings["put_back"] if task.neighbour and task.rehearsed else None
        settings["put_back"] = share = (
            noise.share_to_put_back(run, image, residual) if known is None else known
        )
        image = image + share * fitting.pull if run.by_noise else image
    return image, settings


def _described(run: Run, blend: Blend) -> Settings:
    main, choices = blend[0][1], run.task.choices
    alg, eta = main.alg, float(main.state.codes.threshold)
    given = {"auto": choices.sparsity, "paper": choices.sparsity or fixed.SPARSITY}.get(choices.preset)
    settings: Settings = {"preset": choices.preset, "algorithm": type(alg).__name__, "patch": list(alg.patch)}
    settings |= {"split": alg.split, "eta": eta, "sparsity": float(given or main.kept), "nu": float(alg.nu)}
    if choices.preset == "best":
        share, groups = blend[-1] if isinstance(blend[-1][1].alg, NonLocal) else (0.0, None)
        settings["stages"] = ["union" if isinstance(alg, Union) else "single"] + ["non-local"] * bool(groups)
        settings["union_eta"] = eta if isinstance(alg, Union) else None
        settings |= {"group_eta": groups and float(groups.alg.eta), "group_share": share}
    obstacle = native.obstacle(main.state.x.dtype, math.prod(alg.patch))
    kernel = "native" + " (selection on xla)" * (len(run.task.devices) > 1 and bool(given))
    return settings | {"scale": run.scale, "backend": f"xla ({obstacle})" if obstacle else kernel}


def _clusters(trial: Trial) -> np.ndarray | None:
    """Returns a union's labels: those of the real part, if the parts are coded apart."""
    if trial.state.labels is None:
        return None
    labels = np.asarray(trial.state.labels)
    spanned = len(trial.alg.patch) - next((i for i, side in enumerate(trial.alg.patch) if side > 1), 0)
    return labels if labels.ndim == trial.state.x.ndim else labels.take(0, -1 - spanned)
