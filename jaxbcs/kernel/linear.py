"""The kernel's linear maps, as a JAX primitive. Unlike a bare `ffi_call`, it can be transposed."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

ADJOINTS = {"convolve": "convolve", "nufft": "nufft_adjoint", "nufft_adjoint": "nufft", "blur": "blur"}


def apply(name: str, shape: tuple[int, ...], /, *arrays: Any, **attributes: Sequence[int]) -> Array:
    """Returns a complex array of this shape, linear in the first of the arrays. Leading axes broadcast."""
    varying = frozenset().union(*map(_varies_along, arrays))  # between devices, under shard_map
    alike = [lax.pcast(array, tuple(varying - _varies_along(array)), to="varying") for array in arrays]
    numbers = tuple((key, tuple(values)) for key, values in attributes.items())
    return _linear.bind(*alike, name=name, shape=shape, attributes=numbers)


def _varies_along(array: Any) -> frozenset[str]:
    return jax.typeof(array).manual_axis_type.varying


def _type(data: Any, *arrays: Any, shape: tuple[int, ...], **_: Any) -> Any:
    return data.update(shape=shape, sharding=jax.NamedSharding(data.sharding.mesh, jax.P()))


def _call(*arrays: Array, name: str, shape: tuple[int, ...], attributes: Any) -> Array:
    loop = jax.ffi.ffi_call(f"jaxbcs_{name}", jax.ShapeDtypeStruct(shape, arrays[0].dtype))
    return loop(*arrays, **{key: np.array(values, np.int64) for key, values in attributes})


def _transposed(cotangent: Any, data: Any, *arrays: Array, name: str, shape: Any, attributes: Any) -> Any:
    conjugate = ad.instantiate_zeros(cotangent).conj()
    back = _linear.bind(conjugate, *arrays, name=ADJOINTS[name], shape=data.aval.shape, attributes=attributes)
    return back.conj(), *(None for _ in arrays)


def _batched(arrays: Any, axes: Any, shape: tuple[int, ...], **options: Any) -> tuple[Array, int]:
    data, *others = (
        array[None] if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in zip(arrays, axes, strict=True)
    )
    count = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    data = jnp.broadcast_to(data, (count, *data.shape[1:]))
    return _linear.bind(data, *others, shape=(count, *shape), **options), 0


_linear = Primitive("jaxbcs_linear")
_linear.def_impl(_call)
_linear.def_abstract_eval(_type)
mlir.register_lowering(_linear, mlir.lower_fun(_call, multiple_results=False))
ad.primitive_transposes[_linear] = _transposed
batching.primitive_batchers[_linear] = _batched
