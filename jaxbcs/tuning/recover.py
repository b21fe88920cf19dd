"""`recover`: one pure function from an operator and its measurements to an image."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxbcs._sharding import per_problem
from jaxbcs.data_terms import DataTerm
from jaxbcs.operators import Operator
from jaxbcs.priors.plug_in import Denoiser
from jaxbcs.priors.protocol import Image
from jaxbcs.solver import iteration
from jaxbcs.solver.algorithms import Algorithm
from jaxbcs.tuning import arguments, passes
from jaxbcs.tuning.descent import Choice
from jaxbcs.tuning.error_map import error_map as expected_error
from jaxbcs.tuning.models import Model, models_for, patch_for, users_model
from jaxbcs.tuning.outcome import Misfit, Outcome, assess
from jaxbcs.tuning.paper import ITERATIONS, papers_algorithm
from jaxbcs.tuning.task import Hints, Task, survey
from jaxbcs.tuning.views import ChannelsFirst


class Solution(NamedTuple):
    """What `recover` returns. Under `vmap`, each array has a leading axis of problems.

    Attributes:
        image: The image, in the units of the measurements.
        status: An `Outcome`.
        choice: The settings that gave the image. None for the preset "paper", which chooses nothing.
        misfit: The RMS `signal`, `noise`, `residual` and `validation_error` of a measurement.
        error_map: Each pixel's expected RMS distance from the fully sampled image, if that was asked for.
    """

    image: Image
    status: Int[Array, ""]
    choice: Choice | None
    misfit: Misfit
    error_map: Float[Array, "*image"] | None


def recover(
    op: Operator,
    y: ArrayLike,
    preset: str = "auto",
    choice: Choice | None = None,
    *,
    bounds: Sequence[ArrayLike | None] | None = None,
    channel_axis: int | None = None,
    noise: str | ArrayLike | DataTerm | None = None,
    x0: ArrayLike | None = None,
    prior: Denoiser | Algorithm | None = None,
    error_map: bool = False,
) -> Solution:
    """Recovers x from y = A x + noise, and finds its own settings by cross-validation.

    It is pure: `jit`, `vmap`, `shard_map` and `grad` all go through it. Bad shapes raise ValueError. A
    numerical failure is a status, so one problem cannot spoil a batch. The image is real if A^H y is.

    Args:
        op: The operator A, or anything that `as_operator` takes without a shape.
        y: The measurements, in any units.
        preset: "auto"; "best", which blends in richer models and takes longer; or "paper", which has the
            paper's fixed settings and takes none of the arguments below.
        choice: An earlier solution's, to repeat with no search. A search's own choice has no derivative.
        bounds: The least and the greatest value of a real image, either of which may be None.
        channel_axis: The image's axis of colours, echoes or frames. Patches then span it.
        noise: "poisson" for counts; the noise's standard deviation, or one for each measurement; or a
            `DataTerm`. Stated noise is always taken out, however faint.
        x0: The image to start from. By default it is a smooth one that fits the measurements.
        prior: A `Denoiser`, or an algorithm with an `eta`, in place of the preset's models.
        error_map: Whether to estimate each pixel's error too, which takes up to three times as long.

    >>> import jaxbcs, numpy as np
    >>> op = jaxbcs.Mask(np.random.default_rng(0).random((32, 32)) < 0.5)
    >>> solution = jaxbcs.recover(op, op.forward(np.tri(32)), bounds=(0, 1))
    >>> solution.image.shape, jaxbcs.Outcome(solution.status).name
    ((32, 32), 'OK')
    """
    given = {"choice": choice, "bounds": bounds, "noise": noise, "x0": x0, "prior": prior}
    arguments.check_preset(preset, given | {"error_map": error_map or None})
    op, y, like = arguments.problem(op, y)
    hints = arguments.hints(like, y, bounds, channel_axis, noise, x0)
    own = None if prior is None else users_model(prior, like, preset, channel_axis)
    return _recover(op, y, hints, own, choice, preset=preset, axis=channel_axis or 0, with_map=error_map)


@per_problem
def _recover(
    op: Any, y: Array, hints: Hints, own: Model | None, choice: Any, *, preset: str, axis: int, with_map: bool
) -> Solution:
    task = survey(ChannelsFirst(op, axis) if axis else op, y, hints, preset != "paper")
    validation, errors = jnp.full(2, jnp.nan, task.scale.dtype), None
    if preset == "paper":
        image = blend = _as_in_the_paper(task)
    else:
        models = models_for(preset, task.start, hints) if own is None else (own,)
        if choice is None:
            choice, _, validation = passes.find(*lax.stop_gradient((models, task)), passes.scanned)
        choice = arguments.fitted(choice, len(models), task.scale.dtype)
        blend = passes.follow(models, task, task.problem, task.start, choice, passes.scanned)
        image = passes.consistent(task, task.problem, blend, choice.consistency)
        if with_map:
            errors = expected_error(
                *lax.stop_gradient((models, task, choice, image)), passes.scanned, lax.fori_loop
            )
    status, misfit = assess(*lax.stop_gradient((task, blend, validation)))
    scale = jnp.where(status == Outcome.NOT_FINITE, jnp.nan, task.scale)
    image, errors = jax.tree.map(lambda x: jnp.moveaxis(scale * x, 0, axis), (image, errors))
    return Solution(image, status, choice, misfit, errors)


def _as_in_the_paper(task: Task) -> Image:
    problem, x = task.problem, task.start
    alg = iteration.with_nu(papers_algorithm(patch_for(x.shape, task.hints)), problem)
    fitting = problem.fitting(x)
    state = iteration.at_image(alg, x, None, fitting.misfit, None)
    state, _, _ = iteration.iterate(alg, problem, state, fitting, ITERATIONS, None, None)
    return passes.unless_failed(state.status, state.x)
