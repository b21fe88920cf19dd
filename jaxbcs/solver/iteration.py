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
from jaxbcs.solver.problem import Fitting, Problem
from jaxbcs.solver.state import Info, State, Status, Terms, describe


def descend(alg: Algorithm, problem: Problem, state: State, fitting: Fitting) -> tuple[State, Fitting]:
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
    distance = prior.quadratic(codes) if alg.bounds is None else prior.quadratic(codes).within(alg.bounds)
    new_x, error, fitting = update_image(alg, problem, distance, x, fitting)

    terms = Terms(alg.nu * jnp.maximum(fitting.misfit, 0), error, *prior.penalties(codes))
    return state._replace(x=new_x, codes=codes, previous=x, terms=terms), fitting


def start(alg: Algorithm, problem: Problem, x: Image | None, W: Array | None) -> State:
    """Returns the state for an image and a transform, with the best codes for them."""
    first = problem.first_image()
    if x is not None and x.shape != first.shape:
        raise ValueError(f"x has shape {x.shape}, but the operator's images have shape {first.shape}")
    is_complex = any(jnp.iscomplexobj(value) for value in (first, x, W) if value is not None)
    dtype = jnp.result_type(problem.y.real.dtype, 1j if is_complex else 1.0)
    x = (first if x is None else x).astype(dtype)
    if (C := alg.at(0, x).C) is not None:
        x *= lax.rsqrt(jnp.maximum(inner(x, x, problem.axis) / C**2, 1))
    return at_image(alg, x, W, problem.misfit(x), problem.axis)


def at_image(alg: Algorithm, x: Image, W: Array | None, misfit: Scalar, axis: str | None) -> State:
    """Returns the state at an image whose misfit is known."""
    alg = alg.at(0, x)
    prior = alg.prior(x, axis)
    codes = prior.start(x, W)
    terms = Terms(alg.nu * misfit, codes.error, *prior.penalties(codes))
    return State(x, codes, x, terms, jnp.int32(0), jnp.int32(Status.RUNNING))


def advance(
    alg: Algorithm, problem: Problem, state: State, fitting: Fitting
) -> tuple[State, Fitting, Bool[Array, ""]]:
    """Takes a step, unless it fails or its extrapolation raises the objective. Says if the latter."""
    candidate, fitted = descend(alg, problem, state, fitting)
    failed = ~jnp.isfinite(candidate.terms.objective)
    restarted = jnp.bool_(False)
    if alg.momentum is not None:
        velocity = state.x - state.previous
        rose = candidate.terms.objective > state.terms.objective
        restarted = rose & (inner(velocity, velocity, problem.axis) > 0)
    kept, fitting = jax.tree.map(
        lambda old, new: jnp.where(failed | restarted, old, new), at_rest(state, fitting), (candidate, fitted)
    )
    status = jnp.where(failed, Status.NOT_FINITE, Status.RUNNING).astype(jnp.int32)
    return kept._replace(iteration=state.iteration + 1, status=status), fitting, restarted


def at_rest(state: State, fitting: Fitting) -> tuple[State, Fitting]:
    """Returns the iterate without its momentum."""
    return state._replace(previous=state.x), fitting._replace(previous_downhill=fitting.downhill)


def resume(alg: Algorithm, problem: Problem, state: State) -> Fitting:
    """Returns how a state fits this problem, which need not be the one that made it."""
    _check_fits(alg, problem, state)
    return problem.fitting(state.x, None if alg.momentum is None else state.previous)


def iterate(
    alg: Algorithm,
    problem: Problem,
    state: State,
    fitting: Fitting,
    iterations: int,
    tolerance: Scalar | None,
    reference: Image | None,
) -> tuple[State, Fitting, Info]:
    """Scans so many steps. With a tolerance, those after convergence are skipped."""

    def until_converged(state: State, fitting: Fitting) -> tuple[State, Fitting, Array]:
        state, fitting, restarted = advance(alg, problem, state, fitting)
        step = state.x - state.previous
        small = inner(step, step, problem.axis) <= tolerance**2 * inner(state.x, state.x, problem.axis)  # type: ignore[operator]
        converged = small & ~restarted & (state.status == Status.RUNNING)
        return state._replace(status=jnp.where(converged, Status.CONVERGED, state.status)), fitting, restarted

    def rest(state: State, fitting: Fitting) -> tuple[State, Fitting, Array]:
        return *at_rest(state, fitting), jnp.bool_(False)

    def body(carry: tuple[State, Fitting], _: None) -> tuple[tuple[State, Fitting], Info]:
        if tolerance is None:
            state, fitting, restarted = advance(alg, problem, *carry)
        else:
            running = carry[0].status == Status.RUNNING
            state, fitting, restarted = lax.cond(running, until_converged, rest, *carry)
        return (state, fitting), describe(alg, state, restarted, reference, problem.axis)

    first = state._replace(status=jnp.int32(Status.RUNNING)), fitting
    (state, fitting), history = lax.scan(body, first, length=iterations)
    return state, fitting, history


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
