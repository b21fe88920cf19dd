"""`init`, `step` and `solve`: they check what they can, then call the compiled iteration."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxbcs._pytree import concrete
from jaxbcs._sharding import per_problem
from jaxbcs.operators import Operator, as_operator
from jaxbcs.operators._arrays import as_array
from jaxbcs.operators.conversion import measuring
from jaxbcs.solver import iteration, schedule
from jaxbcs.solver.algorithms import Algorithm
from jaxbcs.solver.problem import Problem, check_finite, offered
from jaxbcs.solver.state import Info, State, describe


def init(
    alg: Algorithm, op: Operator, y: ArrayLike, *, x: ArrayLike | None = None, W: ArrayLike | None = None
) -> State:
    """Returns the state to start from, in the precision of y.

    Args:
        alg: The algorithm, such as `A1(sparsity=0.055)`.
        op: The sensing operator A.
        y: The measurements.
        x: The first image. By default it is the operator's estimate: for `Fourier`, zero filling.
        W: The first transform, by default the DCT. A unitary algorithm takes the nearest unitary one.
    """
    y, x, W = _arrays(y, x, W)
    op = checked(op, y)
    check_finite("x", x)
    check_finite("W", W)
    return _init(_complete(alg, op, y, 0, 1), op, y, x, W)


def step(alg: Algorithm, op: Operator, y: ArrayLike, state: State) -> tuple[State, Info]:
    """Updates the transform, the codes and the image, once each. It is pure: jit, vmap or scan it."""
    y = as_array(y)
    op = checked(op, y)
    return _step(_complete(alg, op, y, state.iteration, 1), op, y, state)


def solve(
    alg: Algorithm,
    op: Operator,
    y: ArrayLike,
    iterations: int = 40,
    *,
    state: State | None = None,
    tolerance: float | None = None,
    reference: ArrayLike | None = None,
) -> tuple[State, Info]:
    """Scans `step`, and returns the last state and the history.

    Args:
        alg: The algorithm.
        op: The sensing operator A.
        y: The measurements.
        iterations: How many steps to take. The history has a row for each.
        state: Where to start: from `init`, or from an earlier run, whose schedules then go on.
        tolerance: Stops once ||x - previous x|| <= tolerance ||x||. Later rows repeat that state.
        reference: The true image, for the history's PSNR and HFEN only.

    >>> import jaxbcs, numpy as np
    >>> op = jaxbcs.Fourier(jaxbcs.sampling.variable_density((32, 32), 2))
    >>> state, history = jaxbcs.solve(jaxbcs.A2(sparsity=0.1), op, op.forward(np.tri(32)), iterations=5)
    >>> state.x.shape, state.W.shape, history.objective.shape
    ((32, 32), (36, 36), (5,))
    """
    check_iterations(iterations)
    y, reference = _arrays(y, reference)
    op = checked(op, y)
    state = init(alg, op, y) if state is None else state
    if reference is not None and np.shape(reference) != state.x.shape:
        raise ValueError(
            f"reference has shape {np.shape(reference)}, but the image has shape {state.x.shape}"
        )
    alg = _complete(alg, op, y, state.iteration, iterations)
    return _solve(alg, op, y, state, tolerance, reference, iterations=iterations)


def check_iterations(iterations: int) -> None:
    """Raises ValueError unless the count can be a scan's length."""
    if not isinstance(iterations, int | np.integer) or iterations < 0:
        raise ValueError(
            f"iterations must be a whole number, not negative and not traced; got {iterations!r}"
        )


def checked(op: Operator, y: ArrayLike) -> Operator:
    """Returns the operator as a pytree, once y is known to be finite where it is measured."""
    op = measuring(as_operator(op), np.shape(y))
    if (known := concrete(y)) is not None and not np.isfinite(known).all():
        check_finite("y", known, offered(op, "measured"))
    return op


def scheduled(alg: Algorithm, first: ArrayLike, count: int) -> Algorithm:
    """Returns the algorithm with its schedules as checked data, so that new ones do not recompile."""
    if not isinstance(alg, Algorithm):
        raise TypeError(f"alg must be an algorithm, such as jaxbcs.A1(sparsity=0.055); got {alg!r}")
    alg = schedule.tabulate(alg, first, count)
    alg.check()
    return alg


def _arrays(*values: ArrayLike | None) -> list[Any]:
    return [None if value is None else as_array(value) for value in values]


def _complete(alg: Algorithm, op: Operator, y: Any, first: ArrayLike, count: int) -> Algorithm:
    """Returns the algorithm with every weight as data: a default nu then shares a given one's programs."""
    alg = scheduled(alg, first, count)
    return _with_nu(alg, op, y) if alg.nu is None else alg


def check_shapes(op: Operator, y: ArrayLike, x: Array | None = None) -> None:
    """Raises ValueError unless the measurements, and the image if there is one, suit the operator."""
    image = jax.eval_shape(op.adjoint, y)
    expected = jax.eval_shape(op.forward, image).shape
    if expected != np.shape(y):
        raise ValueError(f"y has shape {np.shape(y)}, but the operator's measurements have shape {expected}")
    if x is not None and x.shape != image.shape:
        raise ValueError(f"state.x has shape {x.shape}, but the operator's images have shape {image.shape}")


def _problem(op: Operator, y: Array, x: Array | None) -> Problem:
    check_shapes(op, y, x)
    return Problem(
        op, y if x is None else y.astype(jnp.result_type(x.real.dtype, 1j if jnp.iscomplexobj(y) else 1.0))
    )


@per_problem
def _with_nu(alg: Algorithm, op: Operator, y: Array) -> Algorithm:
    return iteration.with_nu(alg, _problem(op, y, None))


@per_problem
def _init(alg: Algorithm, op: Operator, y: Array, x: Array | None, W: Array | None) -> State:
    return iteration.start(alg, _problem(op, y, None), x, W)


@per_problem
def _step(alg: Algorithm, op: Operator, y: Array, state: State) -> tuple[State, Info]:
    problem = _problem(op, y, state.x)
    state, _, restarted = iteration.advance(alg, problem, state, iteration.resume(alg, problem, state))
    return state, describe(alg, state, restarted, None, None)


@per_problem
def _solve(
    alg: Algorithm,
    op: Operator,
    y: Array,
    state: State,
    tolerance: Any,
    reference: Array | None,
    *,
    iterations: int,
) -> tuple[State, Info]:
    problem = _problem(op, y, state.x)
    fitting = iteration.resume(alg, problem, state)
    state, _, history = iteration.iterate(alg, problem, state, fitting, iterations, tolerance, reference)
    return state, history
