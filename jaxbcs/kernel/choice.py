"""Choosing between a loop of the kernel and its portable twin on XLA."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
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


def by_platform(cpu: Callable[..., Any], elsewhere: Callable[..., Any], *args: Any) -> Any:
    """Calls one function in a program for a CPU, and the other in one for an accelerator."""
    if backend() == "local":
        return (cpu if jax.default_backend() == "cpu" else elsewhere)(*args)
    return lax.platform_dependent(*args, cpu=cpu, default=elsewhere)


def run(kernel: Callable[..., Any], portable: Callable[..., Any], *args: Any) -> Any:
    """Calls the kernel when compiled for a CPU, and XLA on other platforms and under differentiation."""
    call = jax.custom_jvp(partial(by_platform, kernel, portable))
    call.defjvp(partial(jax.jvp, portable))
    return call(*args)
