"""Driving the solver from Python, a few iterations at a time, in units in which the image's peak is 1."""

import math
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxbcs._algebra import inner
from jaxbcs.operators.protocol import Operator
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.protocol import Image
from jaxbcs.solver import iteration
from jaxbcs.solver.api import check_shapes, checked
from jaxbcs.solver.problem import Fitting, Problem
from jaxbcs.solver.sharding import solve_slices
from jaxbcs.solver.state import Info, State
from jaxbcs.tuning.task import Task


def scaled(alg: Any, **factors: float) -> Any:
    """Returns an algorithm with these weights multiplied."""
    return alg._replace(**{name: np.asarray(getattr(alg, name) * by) for name, by in factors.items()})


class Trial(NamedTuple):
    """An algorithm at work on a problem, and how far it has come.

    Attributes:
        error: The state's error on the held-out samples, once it is judged.
        residual: Its RMS error on the samples that it fits, or the run's `floor` if that is greater.
        kept: The fraction of the coefficients that the last iteration kept.
        motion: The RMS change of a pixel in that iteration, over the threshold.
        image: The image that it ends in, once it is finished.
    """

    alg: Any
    problem: Problem
    state: State
    fitting: Fitting
    error: float = math.inf
    residual: float = 0.0
    kept: float = 0.0
    motion: float = math.inf
    image: Image | None = None

    def scaled(self, **factors: float) -> Self:
        """Returns the trial with these weights of its algorithm multiplied."""
        return self._replace(alg=scaled(self.alg, **factors), error=math.inf)

    def at_rest(self) -> Self:
        """Returns the trial without its momentum, for going on with another objective."""
        state, fitting = iteration.at_rest(self.state, self.fitting)
        return self._replace(state=state, fitting=fitting)


class Run:
    """A task, scaled, with the history of the iterations run on it and the doubts that they raised.

    Attributes:
        scale: The solver's images times this are in the input's units.
        first: The operator's own estimate of the image.
        everything: The problem of all samples.
        training: That of the samples that are not held out. It is `everything` if none are.
        test: That which images are judged by, at the held-out samples.
        noise: The deviation of a sample's noise, if it is known.
        visible: How plain that noise is to see, from 0 to 1, once the search has found out.
        floor: The noise in the test's samples, if that is known to exceed the residual.
        held: Which samples are held out, or None.
        measured: Where y holds a measurement.
        samples: How many measurements there are.
        signal: Their RMS.
        gain: The mean eigenvalue of A^H A, over as many modes as can be measured.
        only_picks: Whether A^H A is a projection.
        by_noise: Whether the noise, not nu, sets how closely the image follows the samples.
    """

    def __init__(self, task: Task):
        self.task, op = task, checked(task.op, task.y)
        check_shapes(op, task.y)
        self.measured = np.asarray(_measured(op)) if hasattr(op, "measured") else np.ones(task.y.shape, bool)
        self.samples = int(self.measured.sum()) * (task.y.size // self.measured.size)
        y = task.y if np.isfinite(task.y).all() else np.where(self.measured, task.y, 0)
        size = float(max(abs(part).max() for part in (y.real, y.imag))) or 1.0
        # Dividing comes first of all, so that no square leaves the range of single precision.
        op = jax.device_put(op)
        y, self.first, figures = _survey(op, y / size)
        peak, trace, energy, only_picks = map(float, jax.device_get(figures))
        self.scale, self.signal = size * peak, math.sqrt(energy / self.samples)
        self.gain, self.only_picks = trace / min(self.samples, self.first.size), bool(only_picks)
        self.everything = self.training = self.test = problem_of(op, y)
        self.noise, self.floor = None if task.noise is None else task.noise / self.scale, 0.0
        self.visible: float | None = None
        self.held: np.ndarray | None = None

        self.by_noise = self.only_picks and task.choices.preset != "paper" and task.choices.nu is None
        self.doubts: list[str] = []
        self._reference = None if task.reference is None else jnp.asarray(abs(task.reference) / self.scale)
        self._stage = (0.0, "starting")
        self._rows: list[dict[str, np.ndarray]] = []

    def sound_nu(self, patch_size: int) -> float:
        """Returns the solver's default nu."""
        return float(_sound_nu(self.everything, self.first, patch_size))

    def fitting(self, x: Image) -> Fitting:
        """Returns how an image fits all samples."""
        return _fitting(self.everything, x)

    def start(self, alg: Any, problem: Problem, x: Image, W: Any = None) -> Trial:
        """Returns a trial that begins at an image."""
        fitting = _fitting(problem, x)
        return Trial(alg, problem, _start(alg, x, W, fitting.misfit), fitting)

    def on_everything(self, trial: Trial) -> Trial:
        """Returns the trial with its held-out samples back."""
        return trial._replace(problem=self.everything, fitting=self.fitting(trial.state.x)).at_rest()

    def advance(self, trial: Trial, iterations: int) -> Trial:
        """Runs so many iterations, and adds them to the history."""
        state, fitting, info = self._iterate(trial, iterations)
        info = jax.device_get(info)
        self._rows.append({name: values for name, values in info._asdict().items() if values is not None})
        done, label = self._stage
        self.report(1 - (1 - done) * 0.99**iterations, label)  # how many are to come is not known
        grid = PatchGrid(state.x.shape, trial.alg.patch, trial.alg.stride)
        parts = 2 if trial.alg.split and jnp.iscomplexobj(state.x) else 1
        change = float(info.change.max()) / math.sqrt(state.x.size)
        return trial._replace(
            state=state,
            fitting=fitting,
            residual=max(math.sqrt(float(info.data_misfit[-1] / trial.alg.nu) / self.samples), self.floor),
            kept=int(info.nonzeros[-1]) / (parts * grid.size * grid.count),
            motion=change / max(float(info.threshold[-1]), 1e-12),
        )

    def record(self, name: str, value: float) -> None:
        """Adds a figure of the last iteration to the history."""
        row = self._rows[-1]
        row[name] = np.append(np.full(len(row["objective"]) - 1, np.nan), value)

    def image_of(self, trial: Trial) -> Image:
        """Returns a trial's image, or the codes' own if the noise decides how far the data pull at it."""
        if trial.image is not None:
            return trial.image
        return _denoised(trial.alg, trial.state) if self.by_noise else trial.state.x

    def report(self, fraction: float, label: str) -> None:
        """Tells the user which stage has begun, and how much of the work lies before it."""
        self._stage = (max(fraction, self._stage[0]), label)
        self.task.progress(*self._stage)

    @property
    def iterations(self) -> int:
        """How many iterations have been run."""
        return sum(len(row["objective"]) for row in self._rows)

    def history(self) -> dict[str, np.ndarray]:
        """Returns every figure of every iteration, with NaN where one was not taken."""
        names = dict.fromkeys(name for row in self._rows for name in row)
        return {
            name: np.concatenate(
                [row.get(name, np.full(len(row["objective"]), np.nan)) for row in self._rows]
            )
            for name in names
        }

    def _iterate(self, trial: Trial, iterations: int) -> tuple[State, Fitting, Info]:
        alg, problem, state, fitting, *_ = trial
        if len(self.task.devices) < 2:
            return _iterate(alg, problem, state, fitting, iterations, None, self._reference)
        shared = {"devices": self.task.devices, "state": state, "reference": self._reference}
        state, info = solve_slices(alg, problem.op, problem.y, iterations, joint=True, **shared)  # type: ignore[arg-type]
        return state, fitting, info


@jax.jit
def _survey(op: Operator, y: Array) -> tuple[Array, Image, tuple[Array, ...]]:
    """Returns y and the first image over that image's peak; then the peak, the trace of A^H A, and more."""
    problem = Problem(op, y)
    first = problem.first_image()
    peak = abs(first).max()
    peak = jnp.where(peak > 0, peak, 1)
    y = problem.y / peak
    return y, first / peak, (peak, inner(*problem.probe(first)), inner(y, y), problem.only_picks())


@jax.jit
def _denoised(alg: Any, state: State) -> Image:
    error = alg.at(state.iteration, state.x).prior(state.x, None).quadratic(state.codes)
    return error.c / error.near.values


def problem_of(op: Operator, y: Array) -> Problem:
    """Returns a problem that shares these arrays, which a compiled function would copy."""
    return _derived(op, y)._replace(op=op, y=y)


_derived = jax.jit(lambda op, y: Problem(op, y)._replace(op=None, y=None))
_measured = jax.jit(lambda op: op.measured())
_fitting = jax.jit(Problem.fitting)
_sound_nu = jax.jit(Problem.sound_nu)
_start = jax.jit(partial(iteration.at_image, axis=None))
_iterate = jax.jit(iteration.iterate, static_argnums=4)
