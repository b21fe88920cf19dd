"""Slices across devices and hosts, independent or joint."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxbcs._pytree import concrete
from jaxbcs._sharding import Devices, map_problems, per_problem
from jaxbcs.operators import Operator, Stack
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.solver import iteration
from jaxbcs.solver.algorithms import Algorithm
from jaxbcs.solver.api import check_iterations, checked, init, scheduled
from jaxbcs.solver.problem import Problem
from jaxbcs.solver.state import Info, State

AXIS = "slice"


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
        devices: By default those of y's mesh, if it has Explicit axes or is the current one, and else those
            of all hosts. For joint slices, their number must divide the slices'.
        state: Where to start, as an earlier call returned it.
        tolerance: As in `solve`.
        reference: As in `solve`, with a slice axis.
    """
    check_iterations(iterations)
    stack = op if isinstance(op, Stack) else Stack(checked(op, 0))
    checked(stack, y)
    split = _devices(y, devices)
    if joint and np.shape(y)[0] % split.size:
        raise ValueError(
            f"{np.shape(y)[0]} joint slices cannot be split evenly: pass devices whose number divides it"
        )
    if state is None:
        alg = scheduled(alg, 0, iterations)
    else:  # the slices may have stopped at different iterations; a traced spread is taken for none
        spread = concrete(np.ptp(state.iteration))
        alg = scheduled(alg, state.iteration.min(), iterations + int(spread or 0))
    run = _jointly if joint else _independently
    return run(iterations, split, alg, stack, y, state, tolerance, reference)


def _devices(y: Any, asked: Sequence[Any] | None) -> Devices:
    mesh, axes = Devices.holding(y)
    if not mesh.explicit_axes and jax.sharding.get_abstract_mesh().empty:
        return Devices(Mesh(np.array(jax.devices() if asked is None else asked), (AXIS,)), (AXIS,))
    if asked is not None:
        raise ValueError(f"devices cannot be chosen for slices on a mesh, here {mesh}: leave them out")
    return Devices(mesh, axes or mesh.explicit_axes or mesh.auto_axes)


@per_problem
def _run(
    alg: Algorithm, op: Operator, y: Any, state: Any, *rest: Any, iterations: int, axis: Any = None
) -> Any:
    problem = Problem(op, y, axis)
    alg = iteration.with_nu(alg, problem)
    state = iteration.start(alg, problem, None, None) if state is None else state
    fitting = iteration.resume(alg, problem, state)
    state, _, history = iteration.iterate(alg, problem, state, fitting, iterations, *rest)
    return state, history


@partial(jax.jit, static_argnums=(0, 1))
def _jointly(
    iterations: int, devices: Devices, alg: Algorithm, op: Stack, y: Any, state: Any, *rest: Any
) -> Any:
    layout = _per_slice(alg, op, y, devices.size)
    split = (False, not op.shared, True, state and layout, False, True)
    run = partial(_run, iterations=iterations, axis=devices.axes or None)
    return devices.run(run, split, (layout, False), alg, op, y, state, *rest)


@partial(jax.jit, static_argnums=(0, 1))
def _independently(iterations: int, devices: Devices, alg: Algorithm, op: Stack, *rest: Any) -> Any:
    run, mapped = partial(_run, iterations=iterations), (False, not op.shared, True, True, False, True)
    return map_problems(run, devices, mapped, alg, op.inner, *rest)


def _per_slice(alg: Algorithm, op: Stack, y: Any, devices: int) -> State:
    """Flags the arrays of a joint state that are smaller for one device's slices than for all."""

    def first_state(slices: int) -> State:
        def cut(arrays: Any) -> Any:
            return jax.tree.map(
                lambda leaf: jax.ShapeDtypeStruct((slices, *leaf.shape[1:]), leaf.dtype), arrays
            )

        return jax.eval_shape(init, alg, op if op.shared else cut(op), cut(y))

    whole = first_state(len(y))
    if devices > 1 and PatchGrid(whole.x.shape, alg.patch).patch[0] > 1:
        raise ValueError(f"patch {alg.patch} spans slices, which devices cannot share: use solve on a Stack")
    return jax.tree.map(lambda a, b: a.shape != b.shape, whole, first_state(len(y) // devices))
