"""The steps that all four methods share: the first image, shrinkage, and the return to the data."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Inexact

from jaxbcs import Diagonal, Operator, conjugate_gradient

Image = Inexact[Array, "y x"]
Linear = Callable[[Array], Array]

CG_ITERATIONS, CG_TOLERANCE = 8, 1e-3


def zero_filled(op: Operator, y: Array) -> Image:
    """Returns the first image."""
    x = getattr(op, "estimate", op.adjoint)(y)
    if x.ndim != 2:
        raise ValueError(f"the comparison methods take 2-D images, but op gives shape {x.shape}")
    return x


def fit_data(
    op: Operator, y: Array, nu: ArrayLike, G: Linear, spectrum: ArrayLike, c: Image, x: Image
) -> Image:
    """Solves (G + nu A^H A) x = c + nu A^H y, from x.

    `spectrum` holds the eigenvalues of a circulant matrix near G. If that is G, and A is `Fourier`, one
    iteration is exact.
    """
    data = op.diagonal() if hasattr(op, "diagonal") else None
    values = spectrum + nu * data.values if data is not None and len(data.axes) == 2 else spectrum
    return x + conjugate_gradient(
        lambda v: G(v) + nu * (op.normal(v) if hasattr(op, "normal") else op.adjoint(op.forward(v))),
        c - G(x) + nu * op.adjoint(y - op.forward(x)),
        iterations=CG_ITERATIONS,
        tolerance=CG_TOLERANCE,
        preconditioner=Diagonal(1 / jnp.asarray(values), (-2, -1)),
    )


def continuation(
    op: Operator,
    y: Array,
    x: Image,
    nu: float,
    T: Linear,
    coverage: Float[Array, "#y #x"],
    shrink: Callable[[Array, Array], Array],
    thresholds: Float[Array, " iteration"],
) -> Image:
    """Alternates a = shrink(T x, threshold) and the x that minimises ||T x - a||^2 + nu ||A x - y||^2.

    T is real, and T^T T = diag(coverage). Shrinking an extrapolated x takes a fraction of the iterations.
    """

    def iterate(pair: tuple[Image, Image], threshold: Array) -> tuple[tuple[Image, Image], None]:
        x, previous = pair
        c = transpose(T, x)(shrink(T(x + 0.7 * (x - previous)), threshold))
        return (fit_data(op, y, nu, lambda v: coverage * v, coverage.mean(), c, x), x), None

    return lax.scan(iterate, (x, x), thresholds)[0][0]


def transpose(T: Linear, x: Array) -> Linear:
    """Returns the transpose of a linear map of arrays like x: its adjoint, if its entries are real."""
    return lambda coefficients: jax.linear_transpose(T, x)(coefficients)[0]


def soft(z: Array, threshold: ArrayLike, axis: int | tuple[()] = ()) -> Array:
    """Shrinks magnitudes, or the norms along an axis, towards zero: the proximal map of the l1 norm."""
    norms = jnp.sqrt(jnp.sum(z.real**2 + z.imag**2, axis, keepdims=True))
    return z * jnp.where(norms > threshold, 1 - threshold / norms, 0)


def hard(z: Array, threshold: ArrayLike) -> Array:
    """Zeroes small entries: the proximal map of the l0 norm."""
    return jnp.where(z.real**2 + z.imag**2 > threshold**2, z, 0)


def falling(thresholds: tuple[float, float], iterations: int) -> np.ndarray:
    """Returns a threshold for each iteration, falling geometrically from the first to the last."""
    return np.geomspace(*thresholds, iterations, dtype=np.float32)
