"""Wavelet transforms with periodic edges. Each keeps the norm, so its transpose inverts it."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact

HAAR = np.array([1, 1]) / np.sqrt(2)
DAUBECHIES_4 = (np.array([1, 3, 3, 1]) + np.sqrt(3) * np.array([1, 1, -1, -1])) / np.sqrt(32)


def orthogonal(x: Inexact[Array, "y x"], lowpass: np.ndarray, levels: int) -> Inexact[Array, " coefficient"]:
    """Returns the decimated transform of the image, padded with zeros until it can be halved so often."""
    x, bands = jnp.pad(x, [(0, -size % 2**levels) for size in x.shape]), []
    for _ in range(levels):
        x, *details = (
            part[:, ::2] for half in _split(x, lowpass, 0) for part in _split(half[::2], lowpass, 1)
        )
        bands += details
    return jnp.concatenate([band.ravel() for band in (*bands, x)])


def undecimated(x: Inexact[Array, "y x"], lowpass: np.ndarray, levels: int) -> Inexact[Array, "band y x"]:
    """Returns the shift-invariant transform, with the coarse image last."""
    bands, taps = [], lowpass / np.sqrt(2)
    for level in range(levels):
        x, *details = (
            part for half in _split(x, taps, 0, 2**level) for part in _split(half, taps, 1, 2**level)
        )
        bands += details
    return jnp.stack([*bands, x])


def haar_matrix(size: int) -> Float[np.ndarray, "size size"]:
    """Returns the full orthonormal Haar transform of a length that is a power of two."""
    if size < 1 or size & (size - 1):
        raise ValueError(f"a Haar transform needs a length that is a power of two, not {size}")
    if size == 1:
        return np.ones((1, 1), np.float32)
    halves = np.kron(haar_matrix(size // 2), HAAR), np.kron(np.eye(size // 2), HAAR * [1, -1])
    return np.vstack(halves, dtype=np.float32)


def _split(x: Array, lowpass: np.ndarray, axis: int, spacing: int = 1) -> tuple[Array, Array]:
    """Returns the low and high bands along an axis, undecimated."""
    shifted = [jnp.roll(x, -spacing * tap, axis) for tap in range(len(lowpass))]
    highpass = lowpass[::-1] * (-1) ** np.arange(len(lowpass))
    low, high = (
        sum(map(jnp.multiply, taps.tolist(), shifted), jnp.zeros_like(x)) for taps in (lowpass, highpass)
    )
    return lax.optimization_barrier((low, high))  # or XLA computes each level again for every tap
