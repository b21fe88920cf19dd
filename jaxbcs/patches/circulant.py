"""With a patch at every pixel, sums over the patches are convolutions (the paper's Proposition 4)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxbcs._algebra import hermitian, matmul, squared
from jaxbcs.patches.grid import PatchGrid


def gram(grid: PatchGrid, x: Inexact[Array, "*image"]) -> Inexact[Array, "n n"]:
    """Returns X X^H, whose entries are the image's autocorrelation at the lags within a patch."""
    power = squared(jnp.fft.fftn(x, axes=grid.axes, norm="ortho"))
    lagged = power.sum([axis for axis in range(-x.ndim, 0) if axis not in grid.axes], keepdims=True)
    for axis in reversed(grid.axes):  # the largest product then needs no transposing
        lagged = _along(axis, _waves(grid, axis, power.dtype).T, lagged)
    entries = lagged.ravel()[_lags(grid)]
    return entries if jnp.iscomplexobj(x) else entries.real


def spectrum(grid: PatchGrid, W: Inexact[Array, "n n"]) -> Float[Array, "*#image"]:
    """Returns the eigenvalues of G = sum_j P_j^T W^H W P_j, as an FFT along `grid.axes` orders them."""
    shape = tuple(2 * p - 1 for p in grid.patch)
    values = jnp.zeros(np.prod(shape), W.dtype).at[_lags(grid)].add(matmul(hermitian(W), W)).reshape(shape)
    if not grid.axes:
        return values.real
    *others, last = grid.axes
    for axis in others:
        values = _along(axis, _waves(grid, axis, W.real.dtype).conj(), values)
    # Of the last and largest product only the real part is needed, which one real product gives.
    values, waves = jnp.moveaxis(values, last, -1), _waves(grid, last, W.real.dtype).T
    parts = jnp.concatenate([values.real, values.imag], -1)
    return jnp.moveaxis(matmul(parts, jnp.asarray(np.concatenate([waves.real, waves.imag]))), -1, last)


def _lags(grid: PatchGrid) -> np.ndarray:
    """Returns the flat index of the lag from pixel j of a patch to its pixel i, at [i, j]."""
    pixels, patch = np.indices(grid.patch).reshape(len(grid.patch), -1), np.array(grid.patch)
    return np.ravel_multi_index(
        tuple(pixels[:, :, None] - pixels[:, None] + patch[:, None, None] - 1), 2 * patch - 1
    )


def _waves(grid: PatchGrid, axis: int, real: np.dtype) -> np.ndarray:
    """Returns the inverse DFT, (frequency, lag). For so few lags a product is faster than an FFT."""
    size, p = grid.image_shape[axis], grid.patch[axis]
    return np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(1 - p, p)) / size).astype(
        np.result_type(real, 1j)
    )


def _along(axis: int, matrix: np.ndarray, values: Array) -> Array:
    values = jnp.moveaxis(values, axis, -1)
    real, imag = jnp.split(matmul(values, jnp.asarray(np.concatenate([matrix.real, matrix.imag]).T)), 2, -1)
    return jnp.moveaxis(real + 1j * imag, -1, axis)
