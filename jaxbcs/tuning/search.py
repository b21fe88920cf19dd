"""Walking a setting up or down for as long as the held-out samples are predicted better."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxbcs.operators.protocol import Operator
from jaxbcs.solver.algorithms import Algorithm
from jaxbcs.solver.state import Info, State
from jaxbcs.tuning.holdout import prediction_error
from jaxbcs.tuning.run import Run

CHUNK = 3  # iterations between two looks at the held-out samples
UNSETTLED = 0.05  # while an iteration lowers the objective by this share, a level is held
LONGEST_HOLD = 20  # chunks
PATIENCE = 1.005  # a walk ends at an error so many times the least, or after two levels with no gain


class Trial(NamedTuple):
    """A state on the training samples, the level that made it, and its error on the others."""

    error: float
    level: float
    state: State


class Search(NamedTuple):
    """A run, with its samples split into those to train on and those held out."""

    run: Run
    training: Operator
    everything: Operator
    held: np.ndarray

    def error(self, state: State) -> float:
        """Returns the RMS error on the held-out samples."""
        error = float(prediction_error(self.everything, self.run.y, self.held, state.x))
        return error if np.isfinite(error) else np.inf

    def walk(
        self,
        algorithm: Callable[[float], Algorithm],
        levels: Iterable[float],
        state: State,
        chunk: int = CHUNK,
    ) -> Trial:
        """Runs at each level in turn, each from where the last ended. Returns the best state.

        Its level is the vertex of a parabola through the neighbouring errors, so that a near tie
        between two levels makes no jump in the result.
        """
        trials: list[Trial] = []
        for level in levels:
            state = settle(self.run, algorithm(level), self.training, state, chunk)
            error = self.error(state)
            self.run.note("held_out", error)
            trials.append(Trial(error, level, state))
            best = int(np.argmin([trial.error for trial in trials]))
            trials = [trial if i == best else trial._replace(state=None) for i, trial in enumerate(trials)]  # type: ignore[arg-type]
            if error > PATIENCE * trials[best].error or len(trials) - best > 2:
                break
        if not 0 < best < len(trials) - 1:
            return trials[best]
        (before, *_), (least, level, state), (after, next_level, _) = trials[best - 1 : best + 2]
        shift = np.nan_to_num(0.5 * (before - after) / (before - 2 * least + after))
        return Trial(least, float(level * (next_level / level) ** shift), state)


def settle(run: Run, alg: Algorithm, op: Operator, state: State, chunk: int = CHUNK) -> State:
    """Iterates, a chunk at a time, while the objective falls steeply."""
    for _ in range(LONGEST_HOLD):
        state, info = run.advance(alg, op, state, chunk)
        if not _falling(info):
            break
    return state


def at_rest(state: State) -> State:
    """Returns the state without its momentum, for going on with another objective."""
    return state._replace(previous=state.x)


def _falling(info: Info) -> bool:
    before, after = np.asarray(info.objective[-2:])
    return bool(before - after > UNSETTLED * after)
