"""Choosing between a loop of the kernel and its portable twin on XLA."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxbcs.kernel import build


def backend() -> str:
    """Returns JAXBCS_BACKEND: "auto", "xla" for no kernel, or "local" for no program of another platform."""
    choice = os.environ.get("JAXBCS_BACKEND") or "auto"
    if choice not in ("auto", "xla", "local"):
        raise ValueError(f"JAXBCS_BACKEND is {choice!r}: set it to auto, xla or local, or unset it")
    return choice


def obstacle(dtype: DTypeLike) -> str | None:
    """Returns why the kernel cannot serve such numbers, or None if it can. The first call builds it."""
    if backend() == "xla":
        return "JAXBCS_BACKEND=xla"
    if jax.default_backend() != "cpu":
        return f"the device is a {jax.default_backend().upper()}"
    if jnp.finfo(dtype).bits != 32:
        return "the kernel is for single precision"
    return build.load()


def run(kernel: Callable[..., Any], portable: Callable[..., Any], *args: Any) -> Any:
    """Calls the kernel when compiled for a CPU, and XLA on other platforms and under differentiation."""
    if backend() != "local":
        kernel = partial(lax.platform_dependent, cpu=kernel, default=portable)
    call = jax.custom_jvp(kernel)
    call.defjvp(partial(jax.jvp, portable))
    return call(*args)


def call(name: str, shape: tuple[int, ...], /, *arrays: Any, **attributes: Sequence[int]) -> Array:
    """Calls a loop of the kernel that broadcasts over leading axes, and returns one complex array."""
    varying = frozenset().union(*(jax.typeof(array).manual_axis_type.varying for array in arrays))
    loop = jax.ffi.ffi_call(
        f"jaxbcs_{name}", jax.ShapeDtypeStruct(shape, np.complex64), vmap_method="expand_dims"
    )
    result = loop(
        *(_varying(array, varying) for array in arrays),
        **{key: np.array(numbers, np.int64) for key, numbers in attributes.items()},
    )
    return _varying(result, varying)


def _varying(array: Any, mesh_axes: frozenset[str]) -> Array:
    """Under `shard_map`, `ffi_call` leaves it to its caller to say what varies between devices."""
    missing = mesh_axes - jax.typeof(array).manual_axis_type.varying
    return lax.pcast(array, tuple(missing), to="varying") if missing else array
