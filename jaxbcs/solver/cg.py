"""Preconditioned conjugate gradients."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxbcs._algebra import inner

Linear = Callable[[Array], Array]


class _Search(NamedTuple):
    iteration: Array
    x: Array
    residual: Array
    direction: Array
    size: Array
    going: Array


def conjugate_gradient(
    matvec: Linear,
    b: Array,
    x0: Array | None = None,
    *,
    iterations: ArrayLike = 200,
    tolerance: float | None = None,
    preconditioner: Linear = lambda r: r,
    axis: str | None = None,
) -> Array:
    """Solves M x = b for a Hermitian positive definite M. Every iteration lowers x^H M x - 2 Re x^H b.

    Derivatives are those of the exact solution, so they are as good as the solve.

    Args:
        matvec: Applies M.
        b: The right-hand side.
        x0: Where to start; by default zero.
        iterations: The most iterations.
        tolerance: Stops once the residual has fallen by this factor; by default, to near rounding.
        preconditioner: Applies an approximate inverse of M.
        axis: The mesh axis along which the vectors are split between devices, if they are.
    """
    if x0 is not None:
        b = b - matvec(x0)
    x, _ = solve_with_residual(matvec, b, iterations, tolerance, preconditioner, axis)
    return x if x0 is None else x0 + x


def solve_with_residual(
    matvec: Linear,
    b: Array,
    iterations: ArrayLike,
    tolerance: float | None,
    preconditioner: Linear,
    axis: str | None,
) -> tuple[Array, Array]:
    """Returns `conjugate_gradient`'s x from zero, and b - M x, which has no derivative."""
    reduction = float(jnp.finfo(b.dtype).eps) ** 0.8 if tolerance is None else tolerance

    def solve(apply: Linear, b: Array) -> tuple[Array, Array]:
        first = inner(b, b, axis)

        def advance(search: _Search) -> _Search:
            z = preconditioner(search.residual)
            size = inner(search.residual, z, axis)
            direction = z + size / search.size * search.direction
            mapped = apply(direction)
            curvature = inner(direction, mapped, axis)
            flat = (curvature <= 0) | (size <= 0)  # underflow: nothing is left to gain
            length = jnp.where(flat, 0, size / curvature)
            residual = search.residual - length * mapped
            going = ~flat & (inner(residual, residual, axis) > reduction**2 * first)
            return _Search(
                search.iteration + 1, search.x + length * direction, residual, direction, size, going
            )

        start = _Search(
            jnp.int32(0), jnp.zeros_like(b), b, jnp.zeros_like(b), jnp.ones_like(first), first != 0
        )
        end = lax.while_loop(lambda search: search.going & (search.iteration < iterations), advance, start)
        return end.x, end.residual

    def solve_transposed(apply: Linear, b: Array) -> tuple[Array, Array]:
        x, residual = solve(lambda x: apply(x.conj()).conj(), b.conj())
        return x.conj(), residual.conj()

    return lax.custom_linear_solve(matvec, b, solve, solve_transposed, has_aux=True)
