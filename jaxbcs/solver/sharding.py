"""Slices across devices and hosts, independent or joint."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as Spec
from jax.typing import ArrayLike

from jaxbcs.operators import Operator, Stack
from jaxbcs.solver import iteration
from jaxbcs.solver.algorithms import Algorithm
from jaxbcs.solver.api import check_iterations, checked, scheduled
from jaxbcs.solver.problem import Problem
from jaxbcs.solver.state import Info, State

AXIS = "slice"
# The arrays of a joint state that have a slice axis. All devices hold the others whole.
_PER_SLICE = {
    "x",
    "previous",
    "source",
    "support",
    "labels",
    "shifts",
    "weights",
    "coverage",
    "phase",
    "ranks",
    "synthesis",
}


def solve_slices(
    alg: Algorithm,
    op: Operator,
    y: ArrayLike,
    iterations: int = 40,
    *,
    joint: bool = False,
    devices: Sequence[Any] | None = None,
    state: State | None = None,
    tolerance: float | None = None,
    reference: ArrayLike | None = None,
) -> tuple[State, Info]:
    """`solve` for the slices along the first axis of y, split between devices by `shard_map`.

    Args:
        alg: The algorithm.
        op: One slice's operator, which all then share, or a `Stack` of them.
        y: The measurements, (slice, ...).
        iterations: How many steps to take.
        joint: If true, the slices share W, the sparsity budget and the bound C, and the result is that
            of `solve` on a `Stack`. If not, it is that of `solve` under `vmap`.
        devices: By default those of all hosts. For joint slices, their number must divide the slices'.
        state: Where to start, as an earlier call returned it.
        tolerance: As in `solve`.
        reference: As in `solve`, with a slice axis.
    """
    check_iterations(iterations)
    stack = op if isinstance(op, Stack) else Stack(checked(op, 0))
    checked(stack, y)
    mesh = Mesh(np.array(jax.devices() if devices is None else devices), (AXIS,))
    if joint and np.shape(y)[0] % mesh.size:
        raise ValueError(
            f"{np.shape(y)[0]} joint slices cannot be split evenly: pass devices whose number divides it"
        )
    first, count = (
        (0, iterations) if state is None else (state.iteration.min(), iterations + np.ptp(state.iteration))
    )
    run = _jointly if joint else _independently
    return run(scheduled(alg, first, int(count)), stack, y, state, tolerance, reference, iterations, mesh)


def _run(
    iterations: int, axis: str | None, alg: Algorithm, op: Operator, y: Any, state: Any, *rest: Any
) -> Any:
    problem = Problem(op, y, axis)
    alg = iteration.with_nu(alg, problem)
    state = iteration.start(alg, problem, None, None) if state is None else state
    fitting = iteration.resume(alg, problem, state)
    state, _, history = iteration.iterate(alg, problem, state, fitting, iterations, *rest)
    return state, history


@partial(jax.jit, static_argnames=("iterations", "mesh"))
def _jointly(
    alg: Algorithm, op: Stack, y: Any, state: Any, tolerance: Any, reference: Any, iterations: int, mesh: Mesh
) -> Any:
    whole, _ = jax.eval_shape(partial(_run, 0, None), alg, op, y, state, None, None)
    layout = jax.tree.map_with_path(
        lambda path, _: Spec(AXIS) if path[-1].name in _PER_SLICE else Spec(), whole
    )
    inputs = (Spec(), Spec() if op.shared else Spec(AXIS), Spec(AXIS), state and layout, Spec(), Spec(AXIS))
    run = jax.shard_map(
        partial(_run, iterations, AXIS),
        mesh=mesh,
        in_specs=inputs,
        out_specs=(layout, Spec()),
        check_vma=False,
    )
    return run(alg, op, y, state, tolerance, reference)


@partial(jax.jit, static_argnames=("iterations", "mesh"))
def _independently(
    alg: Algorithm, op: Stack, y: Any, state: Any, tolerance: Any, reference: Any, iterations: int, mesh: Mesh
) -> Any:
    slices, spare = len(y), -len(y) % mesh.size
    shared, own = (op.inner, None) if op.shared else (None, op.inner)

    def share(common: tuple[Any, ...], each: tuple[Any, ...]) -> Any:
        alg, shared, tolerance = common

        def one(own: Any, y: Any, state: Any, reference: Any) -> Any:
            return _run(iterations, None, alg, shared if op.shared else own, y, state, tolerance, reference)

        if mesh.devices.flat[0].platform == "cpu":  # one slice fills a CPU, and stays in its cache
            return jax.lax.map(lambda args: one(*args), each)
        return jax.vmap(one)(*each)

    each = jax.tree.map(
        lambda leaf: jnp.concatenate([leaf, *[leaf[-1:]] * spare]), (own, y, state, reference)
    )
    run = jax.shard_map(
        share, mesh=mesh, in_specs=(Spec(), Spec(AXIS)), out_specs=Spec(AXIS), check_vma=False
    )
    return jax.tree.map(lambda leaf: leaf[:slices], run((alg, shared, tolerance), each))
