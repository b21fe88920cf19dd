"""The hot loops: every sum over all patches. Each runs on the native kernel where it can, else on XLA."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import total
from jaxbcs.kernel import choice
from jaxbcs.patches import native, xla
from jaxbcs.patches.codes import Codes, Coefficients, Support


def keep_above(Z: Coefficients, eta: Float[Array, "*#positions"]) -> tuple[Support, Float[Array, ""]]:
    """Returns the non-zero entries of Z with |Z| >= eta, and the squared norm of the others."""
    return _run(Z, native.keep_above, xla.keep_above, Z, _floor(eta))


def keep_largest(
    Z: Coefficients, count: Int[Array, ""], guess: Float[Array, ""], axis: str | None
) -> tuple[Support, Float[Array, ""], Float[Array, ""]]:
    """Returns the `count` largest non-zero entries of Z, the squared norm of the others, and a threshold.

    Of equal magnitudes, those that come first in Z, row by row, are kept.

    Args:
        Z: The coefficients.
        count: How many to keep.
        guess: Where to look for the threshold first. It changes only the time taken.
        axis: The mesh axis along which the patches are split, if they are. The choice is global.
    """
    hint = lax.stop_gradient(guess) ** 2
    if axis is None:
        support, discarded, floor = _run(Z, native.keep_largest, xla.keep_largest, Z, count, hint)
    else:
        support, discarded, floor = xla.keep_largest(Z, count, lax.pmax(hint, axis), axis)
    return support, total(discarded, axis), jnp.sqrt(lax.stop_gradient(floor))


def cluster(Z: Coefficients, eta: Float[Array, "*#positions"]) -> Int[Array, "*positions"]:
    """Returns for each patch the first transform with the least sum(min(|W_k P_j x|^2, eta^2))."""
    return _run(Z, native.cluster, xla.cluster, Z, _floor(eta))


def synthesize(B: Codes) -> Inexact[Array, "*image"]:
    """Returns sum_j P_j^T W^H b_j."""
    return _run(B.Z, native.synthesize, xla.synthesize, B)


def cross(B: Codes, x: Inexact[Array, "*image"]) -> Inexact[Array, "cluster n n"]:
    """Returns X B^H over the patches of each cluster, where X holds the patches of x."""
    return _run(B.Z, native.cross, xla.cross, B, x)


def _floor(eta: Array) -> Array:
    return jnp.maximum(lax.stop_gradient(eta) ** 2, jnp.finfo(eta.dtype).tiny)


def _run(Z: Coefficients, kernel: Callable[..., Any], portable: Callable[..., Any], *args: Any) -> Any:
    portable = jax.jit(portable)  # traced once, however many programs hold it
    if native.obstacle(Z.source.dtype, Z.grid.size):
        return portable(*args)
    return choice.run(kernel, portable, *args)
