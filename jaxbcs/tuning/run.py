"""Driving the solver from Python, a few iterations at a time, in units in which the image's peak is 1."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxbcs.operators.protocol import Operator
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver.algorithms import Algorithm
from jaxbcs.solver.api import checked, init, solve
from jaxbcs.solver.problem import Problem
from jaxbcs.solver.sharding import solve_slices
from jaxbcs.solver.state import Info, State
from jaxbcs.tuning.task import Task


class Run:
    """A task, scaled, with the history of the iterations run on it.

    Attributes:
        scale: The solver's images times this are in the input's units.
        first: The operator's own estimate of the image, scaled.
        grid: The patches.
        balance: The nu at which the data and the patches weigh the same on a typical measured mode.
        sound_nu: The solver's default nu.
    """

    def __init__(self, task: Task):
        self.task, self.op = task, checked(task.op, task.y)
        y = np.where(np.isfinite(task.y), task.y, 0)  # `checked` allows NaN only where nothing was measured
        size = float(np.abs(y).max()) or 1.0
        y = y / size  # first of all, so that no square leaves the range of single precision
        first, gain, sound_nu = jax.device_get(_survey(self.op, y, task.patch))
        peak = float(np.abs(first).max()) or 1.0
        self.scale, self.first, self.y = size * peak, first / peak, jax.device_put(y / peak)
        self.grid = PatchGrid(first.shape, task.patch)
        self.balance, self.sound_nu = self.grid.size / float(gain), float(sound_nu)
        self._reference = (
            None if task.reference is None else jax.device_put(np.abs(task.reference) / self.scale)
        )
        self._solve: Callable[..., Any] = solve
        if len(task.devices) > 1:
            self._solve = partial(solve_slices, joint=True, devices=task.devices)
        self._stage = (0.0, "starting")
        self._rows: list[dict[str, np.ndarray]] = []

    @property
    def transform(self) -> np.ndarray | None:
        """The single W to start from: the user's, or the first of the user's union."""
        given = self.task.transform
        return given[0] if given is not None and given.ndim == 3 else given

    def report(self, fraction: float, label: str) -> None:
        """Tells the user which stage has begun, and how much of the work lies before it."""
        self._stage = (max(fraction, self._stage[0]), label)
        self.task.progress(*self._stage)

    def start(self, alg: Algorithm, op: Operator, x: Image | None = None, W: Any = None) -> State:
        """Returns the state to start from."""
        return init(alg, op, self.y, x=x, W=W)

    def advance(self, alg: Algorithm, op: Operator, state: State, iterations: int) -> tuple[State, Info]:
        """Runs so many iterations, and adds them to the history."""
        state, info = self._solve(alg, op, self.y, iterations, state=state, reference=self._reference)
        info = jax.device_get(info)
        done, label = self._stage
        self.report(1 - (1 - done) * 0.99**iterations, label)  # how many are to come is not known
        self._rows.append({name: values for name, values in info._asdict().items() if values is not None})
        return state, info

    def note(self, name: str, value: float) -> None:
        """Adds a figure to the history, at the last iteration."""
        self._rows[-1][name] = np.append(np.full(len(self._rows[-1]["objective"]) - 1, np.nan), value)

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


@partial(jax.jit, static_argnames="patch")
def _survey(op: Operator, y: Array, patch: tuple[int, ...]) -> tuple[Image, Scalar, Scalar]:
    problem = Problem(op, y)
    first = problem.first_image()
    return first, problem.gain(first), problem.sound_nu(first, math.prod(patch))
