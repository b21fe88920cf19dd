"""Each pixel's expected distance from the fully sampled image, with no reference.

Scans of the result are simulated and reconstructed with the choice held. Where they stray from it, so did it
from the truth. They stray too little, since the result is easier than the object, so the validation samples
set the level: the real measurements' error there, over the simulated ones'.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxbcs._algebra import squared, white_noise
from jaxbcs.priors.phase import blurred
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.tuning.descent import Choice
from jaxbcs.tuning.models import Model
from jaxbcs.tuning.passes import consistent, follow, scanned
from jaxbcs.tuning.task import Task
from jaxbcs.tuning.validation import validation_samples

REPLICAS = 3
BLUR = 1.5  # pixels: so few replicas need their neighbours to give a steady mean
SPREAD = 0.25  # the share of the error that falls where the replicas do not show it, evenly over the image


@jax.jit
def error_map(models: Sequence[Model], task: Task, choice: Choice, image: Image) -> Float[Array, "*image"]:
    """Returns the RMS error of the image, or of its magnitude if it is complex, in the task's units."""
    held, predicted = validation_samples(task), task.problem.op.forward(image)
    sigma = choice.noise / task.weights(predicted)
    size = abs if jnp.iscomplexobj(image) else jnp.real

    def trial(seed: Array) -> tuple[Array, Scalar]:
        y = jnp.where(seed == 0, task.problem.y, predicted + sigma * white_noise(predicted, 2 + seed))
        problem = task.without(held, y)
        x = follow(models, task._replace(reference=None), problem, task.start_of(problem), choice, scanned)
        x = consistent(task, problem, x, choice.consistency)
        return (size(x) - size(image)) ** 2, task.mean(squared(y - task.problem.op.forward(x)), held)

    strays, errors = lax.map(trial, jnp.arange(1 + REPLICAS))
    variance = task.mean(jnp.broadcast_to(sigma**2, predicted.shape))
    real, simulated = ((error - variance).clip(0.05 * variance) for error in (errors[0], errors[1:].mean()))
    spread = blurred(strays[1:].mean(0), range(-task.hints.dimensions, 0), BLUR).clip(0)
    spread = ((1 - SPREAD) * spread + SPREAD * spread.mean()) * (real / simulated).clip(1)
    # Noise that stays is part of the fully sampled image, and no one can know it in the missing samples.
    unknown = (1 - choice.denoising) * (1 - task.coverage).clip(0) * variance / task.typical_gain
    return jnp.sqrt(spread + unknown / (2 if jnp.iscomplexobj(image) else 1))
