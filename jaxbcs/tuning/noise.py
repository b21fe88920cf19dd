"""How strong the noise is, and whether it is to be taken out."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxbcs._algebra import squared, white_noise
from jaxbcs.priors.protocol import Scalar
from jaxbcs.tuning.task import Task

FAINT = 0.195  # of the measurements' RMS: noise below this reads as texture


def deviation(task: Task, values: Array, where: Bool[Array, "*#data"] | None = None) -> Scalar:
    """Returns that of Gaussian noise, from its geometric mean, which a few large values hardly move."""
    return jnp.exp(task.mean(_log_size(values), where) + (0.289 if jnp.iscomplexobj(values) else 0.635))


def finest_noise(task: Task) -> Scalar:
    """Returns the noise that would explain the finest detail of A^H y, of which an image has little."""

    def detail(y: Array) -> Array:
        x = task.problem.op.adjoint(y)
        for axis in range(-min(task.hints.dimensions, 2), 0):
            x = jnp.diff(x, min(4, x.shape[axis] - 1), axis)
        return x

    ours, white = detail(task.problem.y), detail(task.measured * white_noise(task.problem.y, seed=2))
    seen = squared(white) > 1e-6 * squared(white).mean()
    return jnp.exp(task.mean(_log_size(ours) - _log_size(white), seen))


def denoising(task: Task, noise: Scalar) -> Scalar:
    """Returns 1 if the noise in the measurements is to go, 0 if it is to stay, or a steep ramp between.

    Faint noise cannot be told from fine detail, and taking it out takes that too. So it stays in a complex
    image, as in a scanner's own, and in samples of a real one between which much is missing.
    """
    faint = FAINT**2 * task.mean(squared(task.problem.y))
    if not jnp.iscomplexobj(task.start):
        faint *= task.is_projection * (1 - task.coverage).clip(0)
    ramp = 1 - 1 / (1 + (noise**2 / (faint + 1e-30)) ** 8)
    return jnp.where(ramp < 0.02, 0, ramp)


def _log_size(values: Array) -> Array:
    return jnp.log(squared(values) + 1e-24) / 2
