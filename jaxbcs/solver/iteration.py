"""Block coordinate descent on (W, B, x): the start, one step, and a scan of steps."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxbcs._algebra import inner
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.protocol import Coded, Image, Scalar
from jaxbcs.solver.algorithms import Algorithm
from jaxbcs.solver.image import update_image
from jaxbcs.solver.problem import Problem
from jaxbcs.solver.state import Info, State, Status, Terms, describe


def descend(alg: Algorithm, problem: Problem, state: State) -> State:
    """One iteration of the paper's Algorithms A1 to A3, and of every other algorithm here."""
    alg = alg.at(state.iteration, state.x)
    prior, x = alg.prior(state.x, problem.axis), state.x
    ahead = x if alg.momentum is None else x + alg.momentum * (x - state.previous)

    def alternate(_: int, codes: Coded) -> Coded:
        W = prior.update_transform(codes, x) if alg.learn else codes.W
        return prior.code(W, ahead, codes, state.iteration)

    codes = (
        alternate(0, state.codes) if alg.inner == 1 else lax.fori_loop(0, alg.inner, alternate, state.codes)
    )
    new_x, error, misfit = update_image(alg, problem, prior.quadratic(codes), x)

    terms = Terms(alg.nu * misfit, error, *prior.penalties(codes))
    return state._replace(x=new_x, codes=codes, previous=x, terms=terms)


def start(alg: Algorithm, problem: Problem, x: Image | None, W: Array | None) -> State:
    """Returns the state for an image and a transform, with the best codes for them."""
    first = problem.first_image()
    if x is not None and x.shape != first.shape:
        raise ValueError(f"x has shape {x.shape}, but the operator's images have shape {first.shape}")
    is_complex = any(jnp.iscomplexobj(value) for value in (first, x, W) if value is not None)
    dtype = jnp.result_type(problem.y.real.dtype, 1j if is_complex else 1.0)
    x = (first if x is None else x).astype(dtype)
    alg = alg.at(0, x)
    if alg.C is not None:
        x *= lax.rsqrt(jnp.maximum(inner(x, x, problem.axis) / alg.C**2, 1))
    prior = alg.prior(x, problem.axis)
    codes = prior.start(x, W)
    terms = Terms(alg.nu * problem.misfit(x), codes.error, *prior.penalties(codes))
    return State(x, codes, x, terms, jnp.int32(0), jnp.int32(Status.RUNNING))


def advance(alg: Algorithm, problem: Problem, state: State) -> tuple[State, Bool[Array, ""]]:
    """Takes a step, unless it fails or its extrapolation raises the objective. Says if the latter."""
    _check_fits(alg, problem, state)
    candidate = descend(alg, problem, state)
    failed = ~jnp.isfinite(candidate.terms.objective)
    restarted = jnp.bool_(False)
    if alg.momentum is not None:
        velocity = state.x - state.previous
        rose = candidate.terms.objective > state.terms.objective
        restarted = rose & (inner(velocity, velocity, problem.axis) > 0)
    unmoved = state._replace(previous=state.x)
    kept = jax.tree.map(lambda old, new: jnp.where(failed | restarted, old, new), unmoved, candidate)
    status = jnp.where(failed, Status.NOT_FINITE, Status.RUNNING).astype(jnp.int32)
    return kept._replace(iteration=state.iteration + 1, status=status), restarted


def iterate(
    alg: Algorithm,
    problem: Problem,
    state: State,
    iterations: int,
    tolerance: Scalar | None,
    reference: Image | None,
) -> tuple[State, Info]:
    """Scans so many steps. With a tolerance, those after convergence are skipped."""

    def until_converged(state: State) -> tuple[State, Array]:
        state, restarted = advance(alg, problem, state)
        step = state.x - state.previous
        small = inner(step, step, problem.axis) <= tolerance**2 * inner(state.x, state.x, problem.axis)  # type: ignore[operator]
        converged = small & ~restarted & (state.status == Status.RUNNING)
        return state._replace(status=jnp.where(converged, Status.CONVERGED, state.status)), restarted

    def rest(state: State) -> tuple[State, Array]:
        return state._replace(previous=state.x), jnp.bool_(False)

    def body(state: State, _: None) -> tuple[State, Info]:
        if tolerance is None:
            state, restarted = advance(alg, problem, state)
        else:
            state, restarted = lax.cond(state.status == Status.RUNNING, until_converged, rest, state)
        return state, describe(state, restarted, reference, problem.axis)

    return lax.scan(body, state._replace(status=jnp.int32(Status.RUNNING)), length=iterations)


def with_nu(alg: Algorithm, problem: Problem) -> Algorithm:
    """Returns the algorithm with the operator's default nu, if it has none."""
    if alg.nu is not None:
        return alg
    x = problem.op.adjoint(problem.y)
    nu = problem.sound_nu(x, PatchGrid(x.shape, alg.patch).size)
    return alg._replace(nu=nu.astype(jax.dtypes.canonicalize_dtype(float)))


def _check_fits(alg: Algorithm, problem: Problem, state: State) -> None:
    """Raises ValueError, while tracing, if the state belongs to another kind of model."""

    def layout(codes: Coded) -> tuple[object, list[tuple[int, ...]]]:
        return jax.tree.structure(codes), [leaf.shape for leaf in jax.tree.leaves(codes)]

    fresh = jax.eval_shape(lambda x: alg.at(0, x).prior(x, problem.axis).start(x, None), state.x)
    if layout(state.codes) != layout(fresh):
        raise ValueError(
            "state was made with another patch, stride or model: start from its parts, "
            "with init(alg, op, y, x=state.x), and W=state.W if that still fits"
        )
