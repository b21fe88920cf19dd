"""Small pieces of arithmetic that every layer needs."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Inexact, UInt32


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


def scrambled(numbers: Array, seed: ArrayLike = 0) -> UInt32[Array, "..."]:
    """Returns random bits for each whole number. A hash compiles sooner than `jax.random` does."""
    bits = numbers.astype(jnp.uint32) + jnp.uint32(seed) * np.uint32(0x632BE5AB)
    for odd in (0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35):
        bits = (bits ^ bits >> 15) * np.uint32(odd)
    return bits


def white_noise(like: Array, seed: ArrayLike = 0, first: ArrayLike = 0) -> Array:
    """Returns random signs, real or complex, of magnitude 1: those of a seed, from number `first` on."""
    bits = scrambled(jnp.arange(like.size) + first, seed).reshape(like.shape)
    real, imaginary = (jnp.where(bits >> bit & 1, 1, -1).astype(like.real.dtype) for bit in (31, 30))
    return jax.lax.complex(real, imaginary) * 0.5**0.5 if jnp.iscomplexobj(like) else real
