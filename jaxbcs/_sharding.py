"""Lets a program written for one problem on one device run under `vmap`, `shard_map` and Explicit axes."""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import partial, wraps
from itertools import compress
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import NamedSharding, P, lax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

# An accelerator takes problems together until their images have so many pixels. Each needs about 1.4 kB.
PIXELS_AT_ONCE = 2**21


def per_problem(function: Function) -> Function:
    """Jits a pure function of one problem, whose loops, branches and kernels then need no thought of devices.

    Use it in place of `jax.jit`, on the outermost function. Positional arguments are pytrees of arrays,
    and keyword-only arguments are static:

        @per_problem
        def _recover(op, y, choice, *, preset): ...

    - Under `jax.shard_map`, no value inside varies between devices by its type, so any loop's carry fits.
    - Explicit mesh axes are automatic inside, and the results are replicated over them.
    - `vmap` of it is `map_problems`. On a CPU, `lax.cond` then runs one branch, and no loop waits for
      another problem's. Only `vmap` of a derivative is the ordinary one.
    """
    jit = partial(jax.jit, static_argnames=inspect.getfullargspec(function).kwonlyargs)
    return cast(Function, jit(_mapped_by_vmap(jit(unvarying(_automatic(function))))))


def when(due: Any, run: Callable[[], Value], otherwise: Value) -> Value:
    """`lax.cond`, which `vmap` would turn into both branches. This skips `run` if no problem is due."""
    return lax.cond(_in_any_problem(due), lambda: lax.cond(due, run, lambda: otherwise), lambda: otherwise)


_in_any_problem = jax.custom_batching.custom_vmap(lambda flag: flag)
_in_any_problem.def_vmap(lambda size, batched, flags: (_in_any_problem(flags.any()), False))


class Devices(NamedTuple):
    """A mesh, and those of its axes between which an array's first axis is split."""

    mesh: Any
    axes: tuple[str, ...]

    @property
    def size(self) -> int:
        return math.prod(self.mesh.shape[axis] for axis in self.axes)

    @classmethod
    def holding(cls, arrays: Any) -> "Devices":
        """Returns the arrays' mesh, and the Explicit axes that split their first axis, if any do."""
        shardings = [jax.typeof(leaf).sharding for leaf in jax.tree.leaves(arrays)]
        meshes = [jax.sharding.get_abstract_mesh(), *(sharding.mesh for sharding in shardings)]
        axes = next((sharding.spec[0] for sharding in shardings if any(sharding.spec[:1])), ())
        return cls(max(meshes, key=lambda mesh: not mesh.empty), axes if isinstance(axes, tuple) else (axes,))

    def run(self, function: Callable[..., Any], split_in: Any, split_out: Any, *args: Any) -> Any:
        """Calls the function on each device. Flags, in prefixes of the pytrees, say what is split."""
        if not self.axes:
            return function(*args)
        ins, outs = jax.tree.map(lambda split: P(self.axes) if split else P(), (split_in, split_out))
        if self.mesh.explicit_axes:
            args = jax.reshard(args, jax.tree.map(partial(NamedSharding, self.mesh), ins))
        free = set(self.mesh.axis_names) - set(self.mesh.manual_axes)
        options = {"in_specs": ins, "out_specs": outs, "axis_names": free, "check_vma": False}
        return unvarying(jax.shard_map(function, mesh=self.mesh, **options))(*args)


def map_problems(function: Callable[..., Any], devices: Devices, mapped: Sequence[bool], *args: Any) -> Any:
    """Maps a function over the first axis of the flagged arguments, each device taking its share.

    One problem fills a CPU and stays in its cache. An accelerator takes as many as bound its memory.
    """

    def share(*args: Any) -> Any:
        one, each = _of_flagged(function, mapped, args)
        if jax.default_backend() == "cpu":
            return lax.map(one, each)
        results = jax.eval_shape(lambda each: one(jax.tree.map(lambda leaf: leaf[0], each)), each)
        pixels = max(leaf.size for leaf in jax.tree.leaves(results))
        return lax.map(one, each, batch_size=max(PIXELS_AT_ONCE // pixels, 1))

    run, each = _of_flagged(partial(devices.run, share, tuple(mapped), True), mapped, args)
    count = len(jax.tree.leaves(each)[0])
    if not (spare := -count % devices.size):
        return run(each)
    results = run(jax.tree.map(lambda leaf: jnp.concatenate([leaf, *[leaf[-1:]] * spare]), each))
    if devices.mesh.explicit_axes:
        results = jax.reshard(results, NamedSharding(devices.mesh, P()))
    return jax.tree.map(lambda leaf: leaf[:count], results)


def _of_flagged(function: Callable[..., Any], flags: Sequence[bool], args: Sequence[Any]) -> tuple[Any, Any]:
    """Returns the function as one of a list of its flagged arguments, and that list."""

    def call(flagged: Sequence[Any]) -> Any:
        given = iter(flagged)
        return function(*(next(given) if flag else arg for flag, arg in zip(flags, args, strict=True)))

    return call, list(compress(args, flags))


def _automatic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Leaves the layout of a function's values along Explicit axes to the compiler."""

    @wraps(function)
    def call(*args: Any, **static: Any) -> Any:
        mesh, run = Devices.holding(args).mesh, partial(function, **static)
        if mesh.explicit_axes:
            run = jax.sharding.auto_axes(run, axes=mesh.explicit_axes, out_sharding=NamedSharding(mesh, P()))
        return run(*args)

    return call


def unvarying(function: Callable[..., Any]) -> Callable[..., Any]:
    """Hides from a function that its arguments vary between the devices of a `shard_map`."""

    def varying(tree: Any) -> frozenset[str]:
        return frozenset().union(*(jax.typeof(x).manual_axis_type.varying for x in jax.tree.leaves(tree)))

    @wraps(function)
    def call(*args: Any, **static: Any) -> Any:
        if not (axes := varying(args)):
            return function(*args, **static)

        def hide(leaf: Any) -> Any:  # the cast sums a shared argument's gradient over the devices
            return _retype.bind(lax.pcast(leaf, tuple(axes - varying(leaf)), to="varying"), axes=frozenset())

        results = function(*jax.tree.map(hide, args), **static)
        if varying(results):
            raise TypeError("under shard_map, an operator or a prior must hold its arrays as pytree leaves")
        return jax.tree.map(partial(_retype.bind, axes=axes), results)

    return call


def _mapped_by_vmap(function: Callable[..., Any]) -> Callable[..., Any]:
    """Makes `vmap` of a function `map_problems`. `custom_vmap` would, but reverse mode cannot cross that."""

    @wraps(function)
    def call(*args: Any, **static: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)

        def flat(*leaves: Any) -> Any:
            return function(*jax.tree.unflatten(tree, leaves), **static)

        traced, results = jax.make_jaxpr(flat, return_shape=True)(*leaves)
        if any(isinstance(value, jax.core.Tracer) for value in traced.consts):  # it closes over traced values
            return flat(*leaves)
        values = _problem.bind(
            *leaves, function=lambda *leaves: jax.tree.leaves(flat(*leaves)), traced=traced
        )
        return jax.tree.unflatten(jax.tree.structure(results), values)

    return call


def _batch(args: Any, axes: Any, function: Callable[..., Any], traced: Any) -> Any:
    mapped = [axis is not None for axis in axes]
    args = [arg if axis is None else jnp.moveaxis(arg, axis, 0) for arg, axis in zip(args, axes, strict=True)]
    devices = Devices.holding(list(compress(args, mapped)))
    if devices.axes or Devices(devices.mesh, devices.mesh.auto_axes).size == 1:
        results = _mapped_by_vmap(partial(map_problems, function, devices, mapped))(*args)
    else:  # the compiler may have split the batch, and a loop over it would undo that
        results = jax.vmap(function, [0 if flag else None for flag in mapped])(*args)
    return results, [0] * len(results)


def _derivative(args: Any, tangents: Any, function: Callable[..., Any], traced: Any) -> Any:
    moving = [not isinstance(tangent, ad.Zero) for tangent in tangents]
    of_moving, points = _of_flagged(function, moving, args)
    results, changes = jax.jvp(of_moving, [points], [list(compress(tangents, moving))])
    return results, [ad.Zero(jax.typeof(dx)) if dx.dtype == jax.float0 else dx for dx in changes]


def _retyped(x: Any, axes: frozenset[str]) -> Any:
    if x.sharding.mesh.empty:  # the result of a program that was traced with no mesh
        x = x.update(sharding=NamedSharding(jax.sharding.get_abstract_mesh(), P()))
    return x.update(manual_axis_type=x.manual_axis_type.update(varying=axes))


# A call of a function of one problem.
_problem = Primitive("jaxbcs_problem")
_problem.multiple_results = True
_problem.def_impl(lambda *args, function, traced: jaxpr_as_fun(traced)(*args))
_problem.def_effectful_abstract_eval(lambda *_, function, traced: (traced.out_avals, traced.effects))
mlir.register_lowering(_problem, mlir.lower_fun(_problem.impl))
ad.primitive_jvps[_problem] = _derivative
batching.primitive_batchers[_problem] = _batch

# The identity, with another type. Unlike `lax.pcast`, it is its own transpose and joins no devices.
_retype = Primitive("jaxbcs_retype")
_retype.def_impl(lambda x, axes: x)
_retype.def_abstract_eval(_retyped)
mlir.register_lowering(_retype, lambda _, x, axes: [x])
ad.deflinear2(_retype, lambda ct, x, axes: [_retype.bind(ct, axes=x.aval.manual_axis_type.varying)])
batching.defvectorized(_retype)
