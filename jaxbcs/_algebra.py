"""Small pieces of arithmetic that every layer needs."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact


def matmul(a: Array, b: Array) -> Array:
    """Returns a @ b in full precision, which GPUs and TPUs give only when asked."""
    return jnp.matmul(a, b, precision="highest")


def hermitian(matrix: Array) -> Array:
    """Returns the conjugate transpose of the last two axes."""
    return matrix.conj().mT


def squared(z: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns |z|^2. Unlike `abs`, it takes no root and has a derivative at zero."""
    return z.real**2 + z.imag**2 if jnp.iscomplexobj(z) else z**2


def total(value: Array, axis: str | None) -> Array:
    """Adds up the shares of the devices along a mesh axis, if the problem is split over one."""
    return value if axis is None else jax.lax.psum(value, axis)


def inner(a: Array, b: Array, axis: str | None = None) -> Float[Array, ""]:
    """Returns the real part of a^H b, over all devices along `axis`."""
    return total((a.conj() * b).real.sum(), axis)
