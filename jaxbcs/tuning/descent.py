"""Continuation: each model comes down through falling thresholds, and the images on the way are blended.

Aliasing goes only while few coefficients are kept, so a descent begins high. The search and the final
reconstruction take the very same steps: the one writes a `Choice`, and the other follows it.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxbcs._programs import program
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver import iteration
from jaxbcs.solver.problem import Fitting, Problem
from jaxbcs.solver.state import Info, State
from jaxbcs.tuning.models import Model
from jaxbcs.tuning.task import Task
from jaxbcs.tuning.views import reweighted

STEPS = 64  # the most that one model takes
CLEARED = 4  # steps clear the worst aliasing. Signal curves are then taken from the image again

Index = Any
"""A whole number, which may be traced."""

Place = tuple[Index, Index]
"""A model's number, and that of a step."""


class Choice(NamedTuple):
    """The settings that a search found. Give it as `choice` to repeat them with no search.

    It holds numbers only, in units in which the image's peak is 1, so it suits the next scan too.

    Attributes:
        threshold: For each model and step. A step whose threshold is zero is not taken.
        weight: That of the data, over that of the prior.
        share: That of the step's image, in its blend with all those before.
        noise: The deviation of a measurement's noise, as far as the search could tell.
        denoising: 1 if that noise is taken out, 0 if it stays as texture.
        consistency: The share of the final residual that is added to the image.
    """

    threshold: Float[Array, "model step"]
    weight: Float[Array, "model step"]
    share: Float[Array, "model step"]
    noise: Scalar
    denoising: Scalar
    consistency: Scalar


class Outlook(NamedTuple):
    """What the tuner sees of a descent, which is the same for every model.

    Attributes:
        image: That of the last step.
        blend: That of all steps so far, of this model and of those before it.
        misfit: The squared norm of what the last step left of the samples that it was fitted to.
        sparse: Whether it kept few coefficients.
        moving: Whether it still changed the image much.
    """

    image: Image
    blend: Image
    misfit: Scalar
    sparse: Bool[Array, ""]
    moving: Bool[Array, ""]

    def blended(self, share: Scalar) -> Self:
        """Returns the same with this share of the last image in the blend."""
        return self._replace(blend=self.blend + share * (self.image - self.blend))


class Descent(NamedTuple):
    """One model on its way down."""

    state: State
    fitting: Fitting
    outlook: Outlook


@program
def begin(model: Model, task: Task, problem: Problem, x: Image, choice: Choice, number: Index) -> Descent:
    """Returns a descent that starts at an image."""
    alg, fitting = (
        algorithm(model, task, choice.threshold[number, 0], choice.weight[number, 0]),
        problem.fitting(x),
    )
    state = iteration.at_image(alg, x, model.first_transform(x), fitting.misfit, None)
    return Descent(state, fitting, Outlook(x, x, fitting.misfit, jnp.bool_(True), jnp.bool_(True)))


@program
def advance(
    model: Model, task: Task, problem: Problem, descent: Descent, choice: Choice, at: Place
) -> tuple[Descent, Info]:
    """Takes the step that the choice holds at this place."""
    alg = algorithm(model, task, choice.threshold[at], choice.weight[at])
    state, fitting, outlook = descent
    if task.is_uneven:
        problem = reweighted(problem, task.weights(task.problem.op.forward(outlook.blend)))
        fitting = problem.fitting(state.x, state.previous)

    def afresh(state: State, fitting: Fitting) -> tuple[State, Fitting]:
        W = model.first_transform(state.x)
        return iteration.at_rest(iteration.at_image(alg, state.x, W, fitting.misfit, None), fitting)

    def denoised(x: Image) -> Image:
        z = alg.at(0, x).prior(x, None).quadratic(state.codes).least()
        return x + choice.denoising * (task.bounded(z) - x)

    if model.curves:
        state, fitting = lax.cond(at[1] == CLEARED, afresh, lambda *same: same, state, fitting)
    state, fitting, info = iteration.iterate(alg, problem, state, fitting, model.iterations, None, None)
    image = state.x
    if not jnp.iscomplexobj(image):  # pixels that were measured one by one bring their noise straight back
        image = lax.cond(task.is_projection & (choice.denoising > 0), denoised, lambda x: x, image)
    sparse = jnp.bool_(model.kept(state.x, info.nonzeros[-1]) < model.pace.sparse)
    moving = info.change.max() > model.pace.settled * alg.eta * state.x.size**0.5
    outlook = Outlook(image, outlook.blend, fitting.misfit, sparse, moving)
    return Descent(state, fitting, outlook.blended(choice.share[at])), info


def algorithm(model: Model, task: Task, threshold: Scalar, weight: Scalar) -> Any:
    """Returns a model's algorithm at this threshold and weight, in the task's units."""
    alg = model.alg
    nu = alg.nu * weight / task.gain if model.nu is None else model.nu
    # Conjugate gradients take the root of the condition number, if each solve starts from the last image.
    condition = 1 + nu / alg.nu * (task.typical_gain if task.problem.rough is None else task.gain)
    steps = jnp.round(0.9 * jnp.sqrt(lax.stop_gradient(condition))).clip(2, 20)
    return alg._replace(eta=alg.eta * threshold, nu=nu, cg_iterations=steps, bounds=task.bounds)
