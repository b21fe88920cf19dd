"""What the solver carries from one iteration to the next, and what it tells of each."""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxbcs import metrics
from jaxbcs._algebra import inner, total
from jaxbcs.priors.protocol import Coded, Image, Scalar
from jaxbcs.priors.spectra import condition
from jaxbcs.solver.algorithms import A2, A4, Algorithm, Union


class Status(enum.IntEnum):
    """How a slice is faring."""

    RUNNING = 0
    CONVERGED = 1
    """The image changed by less than the tolerance."""
    NOT_FINITE = 2
    """A step gave NaN or infinity. The state is the one from before that step."""


class Terms(NamedTuple):
    """The objective is their sum. `Info` describes them."""

    data_misfit: Scalar
    sparsification_error: Scalar
    transform_penalty: Scalar
    sparsity_penalty: Scalar

    @property
    def objective(self) -> Scalar:
        return self.data_misfit + self.sparsification_error + self.transform_penalty + self.sparsity_penalty


class State(NamedTuple):
    """The iterate (W, B, x), as an immutable pytree.

    Attributes:
        x: The image.
        codes: W and B. B takes one bit per entry here; the property `B` spells it out.
        previous: The image before the last step.
        terms: The objective's terms.
        iteration: How many steps have been taken.
        status: A `Status`.
    """

    x: Image
    codes: Coded
    previous: Image
    terms: Terms
    iteration: Int[Array, ""]
    status: Int[Array, ""]

    @property
    def W(self) -> Inexact[Array, "... n n"]:
        """The transform: its rows are the filters."""
        return self.codes.W

    @property
    def B(self) -> Inexact[Array, "n N"]:
        """The sparse codes, a column per patch. This builds the dense matrix, n times the image's size."""
        dense = type(self.codes).dense
        for _ in range(self.iteration.ndim):
            dense = jax.vmap(dense)
        return dense(self.codes)

    @property
    def labels(self) -> Int[Array, "*positions"] | None:
        """For a union, the transform that each patch takes."""
        return self.codes.labels


class Info(NamedTuple):
    """Figures of one iteration. In a history, each has a leading axis of iterations.

    Attributes:
        objective: The sum of the next four.
        data_misfit: nu ||A x - y||^2.
        sparsification_error: sum_j ||W P_j x - b_j||^2.
        transform_penalty: lambda (Q(W) - n / 2), or zero for a unitary W.
        sparsity_penalty: eta^2 ||B||_0, or zero under a sparsity constraint.
        change: ||x - previous x||.
        condition: The condition number of W.
        nonzeros: ||B||_0.
        threshold: The magnitude below which coefficients were dropped.
        restarted: Whether an extrapolated step was dropped, for raising the objective.
        status: A `Status`.
        psnr: Against the reference, if one was given.
        hfen: Likewise.
    """

    objective: Float[Array, "..."]
    data_misfit: Float[Array, "..."]
    sparsification_error: Float[Array, "..."]
    transform_penalty: Float[Array, "..."]
    sparsity_penalty: Float[Array, "..."]
    change: Float[Array, "..."]
    condition: Float[Array, "..."]
    nonzeros: Int[Array, "..."]
    threshold: Float[Array, "..."]
    restarted: Bool[Array, "..."]
    status: Int[Array, "..."]
    psnr: Float[Array, "..."] | None = None
    hfen: Float[Array, "..."] | None = None


def describe(
    alg: Algorithm, state: State, restarted: Bool[Array, ""], reference: Image | None, axis: str | None
) -> Info:
    """Returns the figures of a state."""
    step = jax.lax.stop_gradient(state.x - state.previous)
    unitary = state.W is None or isinstance(alg, A2 | A4 | Union)
    info = Info(
        state.terms.objective,
        *state.terms,
        change=jnp.sqrt(inner(step, step, axis)),
        condition=jnp.ones((), step.real.dtype) if unitary else condition(state.W),
        nonzeros=total(state.codes.nonzeros().sum(dtype=jnp.int32), axis),
        threshold=state.codes.threshold,
        restarted=restarted,
        status=state.status,
    )
    if reference is None:
        return info
    x = state.x
    if axis is not None:
        x, reference = jax.lax.all_gather((x, reference), axis, tiled=True)
    return info._replace(psnr=metrics.psnr(x, reference), hfen=metrics.hfen(x, reference))
