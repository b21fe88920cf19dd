"""How to judge an image without the truth: by the held-out samples, and where they cannot, by the noise."""

import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxbcs._algebra import inner, squared
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver.problem import Problem
from jaxbcs.solver.state import State

if TYPE_CHECKING:
    from jaxbcs.tuning.run import Run

# Noise with less than this share of the data's energy reads as texture, and taking it out takes faint
# anatomy with it. A scanner's images have it too.
FAINT = 0.02


@jax.jit
def held_out_error(everything: Problem, held: Bool[Array, "*#data"], x: Image) -> Scalar:
    """Returns the RMS error of A x over the held-out samples."""
    # Not mean(where=held): jaxlib 0.10.2 sums a broadcast array wrongly on a CPU with several threads.
    errors = jnp.where(held, squared(everything.residual(x)), 0)
    return jnp.sqrt(errors.sum() / held.sum() * (held.size / errors.size))


@jax.jit
def best_blend(everything: Problem, held: Bool[Array, "*#data"], x: Image, other: Image) -> Scalar:
    """Returns the share of `other`, from 0 to 1, in the blend with x that predicts the held-out best."""
    towards = jnp.where(held, everything.op.forward(other - x), 0)
    residual = everything.residual(x)
    return jnp.clip(jnp.nan_to_num(inner(towards, residual) / inner(towards, towards)), 0, 1)


def share_to_put_back(residual: float, noise: float, signal: float | None) -> float:
    """Returns how much of what an image leaves of the measured samples is to be added to it.

    Held-out samples judge what an image predicts, and cannot see the detail that it smooths out of the
    others. So the residual gets its Wiener weight. All three figures are RMS values of a sample.

    Args:
        residual: What the image leaves.
        noise: The noise. An estimate that exceeds the residual holds signal, and counts as the residual.
        signal: The measurements, if noise that is faint beside them is to stay.
    """
    noise = min(noise, residual)
    if noise == 0:
        return 1.0
    visible = 1.0 if signal is None else 1 / (1 + (FAINT * (signal / noise) ** 2) ** 3)
    return 1 - visible * (noise / residual) ** 2


@jax.jit
def denoised(alg: Any, state: State) -> Image:
    """Returns the image that the codes alone make, before the data have pulled at it."""
    error = alg.at(state.iteration, state.x).prior(state.x, None).quadratic(state.codes)
    return error.c / error.near.values


def noise_in(run: "Run", x: Image) -> float:
    """Estimates the noise from the residual's median, which lost detail in a few places does not move."""
    residual = np.asarray(_residual(run.everything, x))
    residual = residual[np.broadcast_to(run.measured, residual.shape)]
    median_of_unit_noise = math.sqrt(math.log(2)) if np.iscomplexobj(residual) else 0.6745
    return float(np.median(abs(residual))) / median_of_unit_noise


_residual = jax.jit(Problem.residual)
