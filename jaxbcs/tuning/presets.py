"""Running a preset on a task, and reporting in the input's units."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxbcs.patches import native
from jaxbcs.solver.algorithms import A2
from jaxbcs.solver.api import check_iterations
from jaxbcs.solver.state import Status
from jaxbcs.tuning.auto import auto
from jaxbcs.tuning.best import best
from jaxbcs.tuning.paper import paper
from jaxbcs.tuning.run import Run
from jaxbcs.tuning.task import Task

PRESETS = {"paper": paper, "auto": auto, "best": best}


@dataclass(frozen=True)
class Fit:
    """What was learned from one problem: a slice, a volume, a series, or slices solved jointly.

    Attributes:
        transform: The learned W, (n, n), or (clusters, n, n) for a union. It can start another run.
        history: One value per iteration under each name, in the solver's units (image peak near 1).
        settings: What was given or chosen, as plain JSON values: "preset", "patch", "sparsity", "nu", ...
        status: "ok", or what went wrong.
        clusters: For a union, the transform that each patch took, shaped as the solver's image.
    """

    transform: np.ndarray
    history: dict[str, np.ndarray]
    settings: dict[str, Any]
    status: str = "ok"
    clusters: np.ndarray | None = None


class Solution(NamedTuple):
    """The image and the operator's own estimate of it, in the input's units, and what was learned."""

    image: np.ndarray
    first: np.ndarray
    fit: Fit


def check_choices(preset: str, sparsity: float | None, nu: float | None, iterations: int | None) -> None:
    """Raises ValueError for a choice that no task could take, before any work is done."""
    if preset not in PRESETS:
        raise ValueError(f"preset must be one of {', '.join(PRESETS)}; got {preset!r}")
    if callable(sparsity) or callable(nu):
        raise ValueError("sparsity and nu must be numbers here: jaxbcs.solve takes schedules")
    A2(1 if sparsity is None else sparsity, nu=1 if nu is None else nu)
    if iterations is not None:
        check_iterations(iterations)
        if iterations == 0:
            raise ValueError("iterations must be at least 1")


def run_preset(task: Task) -> Solution:
    """Solves the task."""
    run = Run(task)
    image, state, chosen = PRESETS[task.preset](run)
    history = run.history()
    obstacle = native.obstacle(state.x.dtype, run.grid.size)
    backend = f"xla ({obstacle})" if obstacle else "native" + " (selection on xla)" * (len(task.devices) > 1)
    settings: dict[str, Any] = {"preset": task.preset, "patch": list(task.patch)}
    settings |= {name: np.asarray(value).tolist() for name, value in chosen.items()}
    settings |= {"scale": run.scale, "noise": task.noise, "backend": backend}
    failed = int(state.status) == Status.NOT_FINITE or not np.isfinite(image).all()
    status = "a step gave NaN or infinity: check the operator and the scale of nu" if failed else "ok"
    clusters = None if state.labels is None else np.asarray(state.labels)
    run.report(1.0, "done")
    fit = Fit(np.asarray(state.W), history, settings, status, clusters)
    return Solution(np.asarray(image) * run.scale, run.first * run.scale, fit)
