"""The presets, each from a task to an image, and what is reported of them."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxbcs.patches import native
from jaxbcs.solver.algorithms import Union
from jaxbcs.solver.state import Status
from jaxbcs.tuning import fixed, judge, models, search
from jaxbcs.tuning.run import Run, Trial
from jaxbcs.tuning.task import FAILED, Fit, Task


class Solution(NamedTuple):
    """The image and the operator's own estimate of it, in the input's units, and what was learned."""

    image: np.ndarray
    first: np.ndarray
    fit: Fit


def run_preset(task: Task) -> Solution:
    """Solves the task."""
    run, choices = Run(task), task.choices
    if choices.preset == "paper":
        return _solution(run, [(1.0, fixed.paper(run))], {})
    if not (choices.preset == "auto" and choices.sparsity and (choices.nu or run.only_picks)):
        run.hold_out()
    candidates = models.candidates(run)
    if run.held is None:
        model = candidates[0 if task.one_sided else -1]
        return _solution(run, [(1.0, fixed.at_sparsity(run, model))], {"search_iterations": 0})

    chosen = [(1.0, search.search(run, candidates))]
    if choices.preset == "best":
        chosen = search.enrich(run, chosen[0][1])
    error = run.error(sum(share * trial.state.x for share, trial in chosen))  # type: ignore[arg-type]
    figures = {"search_iterations": run.iterations, "held_out": error * run.scale}
    figures["held_out_signal"] = run.error(jnp.zeros_like(run.first)) * run.scale
    run.report(0.8, "finishing")
    if choices.sparsity and choices.preset == "auto":
        return _solution(run, [(1.0, fixed.at_sparsity(run, chosen[0][1].alg))], figures)
    return _solution(run, [(share, search.finish(run, trial)) for share, trial in chosen], figures)


def _solution(run: Run, blend: list[tuple[float, Trial]], figures: dict[str, Any]) -> Solution:
    """Blends the trials' images. The first trial holds the transform."""
    task, main = run.task, blend[0][1]
    by_noise = run.only_picks and task.choices.preset != "paper" and task.choices.nu is None
    image: Any = sum(
        share * (judge.denoised(trial.alg, trial.state) if by_noise else trial.state.x)
        for share, trial in blend
    )
    fitting = run.fitting(image)
    residual = math.sqrt(max(float(fitting.misfit), 0) / run.samples)
    if by_noise:
        noise = judge.noise_in(run, image) if task.noise is None else task.noise / run.scale
        share = judge.share_to_put_back(residual, noise, run.signal if task.keeps_faint_noise else None)
        image, figures = image + share * fitting.pull, figures | {"put_back": share}

    obstacle = native.obstacle(image.dtype, math.prod(main.alg.patch))
    backend = f"xla ({obstacle})" if obstacle else "native" + " (selection on xla)" * (len(task.devices) > 1)
    settings = {"preset": task.choices.preset} | _described(run, blend) | figures
    settings |= {"iterations": run.iterations - figures.get("search_iterations", 0)}
    settings |= {"signal": run.signal * run.scale, "residual": residual * run.scale, "noise": task.noise}
    settings |= {"scale": run.scale, "backend": backend}
    failed = int(main.state.status) == Status.NOT_FINITE or not np.isfinite(image).all()
    status = FAILED if failed else "; ".join(dict.fromkeys(run.doubts)) or "ok"
    run.report(1.0, "done")
    fit = Fit(np.asarray(main.state.W), run.history(), settings, status, _clusters(main))
    return Solution(np.asarray(image) * run.scale, np.asarray(run.first) * run.scale, fit)


def _described(run: Run, blend: list[tuple[float, Trial]]) -> dict[str, Any]:
    (_, main), *groups = blend
    alg, choices = main.alg, run.task.choices
    eta = float(main.state.codes.threshold)
    settings = {"algorithm": type(alg).__name__, "patch": list(alg.patch), "split": alg.split, "eta": eta}
    exact = choices.preset != "best" and (choices.sparsity or (choices.preset == "paper" and fixed.SPARSITY))
    settings |= {"sparsity": exact or main.kept, "nu": float(alg.nu)}
    if choices.preset == "best":
        is_union = isinstance(alg, Union)
        settings["stages"] = ["union" if is_union else "single"] + ["non-local"] * len(groups)
        settings["union_eta"] = eta if is_union else None
        settings["group_eta"] = float(groups[0][1].alg.eta) if groups else None
        settings["group_share"] = groups[0][0] if groups else 0.0
    return settings


def _clusters(trial: Trial) -> np.ndarray | None:
    """Returns a union's labels: of the real part, if the parts are coded apart."""
    if trial.state.labels is None:
        return None
    labels = np.asarray(trial.state.labels)
    spanned = len(trial.alg.patch) - next((i for i, side in enumerate(trial.alg.patch) if side > 1), 0)
    return labels if labels.ndim == trial.state.x.ndim else labels.take(0, -1 - spanned)
