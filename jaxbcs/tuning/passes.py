"""The two passes over a task's models: the search, and the descent that follows its choice.

Both take the loop that runs their steps as an argument: `scanned` here, or one that Python watches.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxbcs._algebra import inner
from jaxbcs._programs import program
from jaxbcs._sharding import when
from jaxbcs.operators.protocol import normal
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver.problem import Problem
from jaxbcs.solver.state import Info, Status
from jaxbcs.tuning import search
from jaxbcs.tuning.descent import STEPS, Choice, Descent, Place, advance, begin
from jaxbcs.tuning.models import Model
from jaxbcs.tuning.search import Search, Split
from jaxbcs.tuning.task import Task

Plan = TypeVar("Plan", Search, Choice)
Step = Callable[[Plan, Descent, Place], tuple[Plan, Descent, Info]]


class Loop(Protocol):
    """Takes one model's steps for as long as the plan has thresholds. Returns the plan and the blend."""

    def __call__(
        self, first: Callable[[], Descent], step: Step, number: int, plan: Plan, x: Image
    ) -> tuple[Plan, Image]: ...


class Found(NamedTuple):
    """A search's choice and its blend, with the RMS of the validation error and of the validation samples."""

    choice: Choice
    blend: Image
    validation: Float[Array, "2"]


def scanned(
    first: Callable[[], Descent], step: Step, number: int, plan: Plan, x: Image
) -> tuple[Plan, Image]:
    """The pure `Loop`. It is a scan whose spare steps are skipped, since `grad` cannot cross a while loop."""

    @jax.checkpoint
    def body(carry: tuple[Plan, Descent], k: Array) -> tuple[tuple[Plan, Descent], None]:
        due = carry[0].threshold[number, k] > 0
        return when(due, lambda: step(*carry, (number, k))[:2], carry), None

    def descend() -> tuple[Plan, Image]:
        (written, descent), _ = lax.scan(body, (plan, first()), jnp.arange(STEPS))
        return written, unless_failed(descent.state.status, descent.outlook.blend)

    return when(plan.threshold[number, 0] > 0, descend, (plan, x))


@program
def unless_failed(status: Array, x: Image) -> Image:
    """Returns the image, or NaN if the last iteration failed: the solver keeps the one before it."""
    return jnp.where(status == Status.NOT_FINITE, jnp.nan, x)


def find(models: Sequence[Model], task: Task, loop: Loop) -> Found:
    """Searches for the settings, on the training samples."""

    def step(model: Model, split: Split, state: Search, descent: Descent, at: Place) -> Any:
        descent, info = advance(model, task, split.training, descent, state.choice, at)
        state, outlook = search.step(model.pace, task, split, state, descent.outlook, at)
        return state, descent._replace(outlook=outlook), info

    split, state = search.init(models[0].pace, task, len(models))
    x = split.start
    for number, model in enumerate(models):
        state = search.enter(model.pace, model.phases, task, state, x, number)
        first = partial(begin, model, task, split.training, x, state.choice, number)
        state, x = loop(first, partial(step, model, split), number, state, x)
    choice, validation = search.conclude(task, split, state)
    return Found(choice, x, validation)


def follow(
    models: Sequence[Model], task: Task, problem: Problem, x: Image, choice: Choice, loop: Loop
) -> Image:
    """Returns the blend that a choice leads to, from x."""

    def step(model: Model, choice: Choice, descent: Descent, at: Place) -> Any:
        return choice, *advance(model, task, problem, descent, choice, at)

    for number, model in enumerate(models):
        first = partial(begin, model, task, problem, x, choice, number)
        _, x = loop(first, partial(step, model), number, choice, x)
    return x


@program
def consistent(task: Task, problem: Problem, x: Image, share: Scalar) -> Image:
    """Data consistency: adds a share of what an image leaves of the measurements."""
    direction = problem.fitting(x).downhill
    curvature = inner(direction, normal(problem.op, direction)) / (inner(direction, direction) + 1e-30)
    return task.bounded(x + share * direction / jnp.maximum(curvature, task.typical_gain))
