"""The image update: the x that minimises the objective for given W and B, subject to ||x|| <= C.

It solves (G + nu A^H A + mu I) x = c + nu A^H y, where mu is the multiplier of the bound.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxbcs._algebra import inner, total
from jaxbcs.operators.protocol import Diagonal, normal
from jaxbcs.priors.protocol import Image, Quadratic, Scalar
from jaxbcs.solver.algorithms import Algorithm
from jaxbcs.solver.cg import solve_with_residual
from jaxbcs.solver.problem import Fitting, Problem, Spectral

NEWTON_STEPS = 30


def update_image(
    alg: Algorithm, problem: Problem, error: Quadratic, x: Image, fitting: Fitting
) -> tuple[Image, Scalar, Fitting]:
    """Returns the new image, its sparsification error and how it fits the data, given how x does."""
    if error.G is error.near and problem.spectral and _shares_basis(error.near, problem.spectral.diagonal):
        x, value, misfit = _in_closed_form(alg, problem.spectral, error, problem.axis)
        return x, value, fitting._replace(misfit=misfit)
    x, fitting = _by_conjugate_gradients(alg, problem, error, x, fitting)
    return x, error(x, problem.axis), fitting


def _shares_basis(G: Diagonal, data: Diagonal) -> bool:
    """Whether G is diagonal in the data term's basis too."""
    varies = {axis for axis in range(-G.values.ndim, 0) if G.values.shape[axis] > 1}
    return all((axis in G.axes) == (axis in data.axes) for axis in varies)


def _in_closed_form(
    alg: Algorithm, data: Spectral, error: Quadratic, axis: str | None
) -> tuple[Image, Scalar, Scalar]:
    basis, gamma = data.diagonal, error.near.values
    c = basis.to_basis(error.c)

    def inverse(mu: Scalar, b: Array) -> Array:
        return b * (1 / (gamma + alg.nu * basis.values + mu))

    spectrum = _within_bound(lambda mu: inverse(mu, c + alg.nu * data.misfit.c), inverse, alg, axis)
    x, misfit = basis.from_basis(spectrum, like=error.c), data.misfit(spectrum, axis)
    if not error.near.axes:
        return x, error(x, axis), misfit
    # Where G is a convolution, the error is cheapest in the basis that is at hand.
    return (
        x,
        error._replace(G=Diagonal(gamma), c=c, anchor=basis.to_basis(error.anchor))(spectrum, axis),
        misfit,
    )


def _by_conjugate_gradients(
    alg: Algorithm, problem: Problem, error: Quadratic, x: Image, fitting: Fitting
) -> tuple[Image, Fitting]:
    """Applies A^H A once for each iteration, and neither A nor A^H."""
    op, axis, downhill = problem.op, problem.axis, fitting.downhill
    rough = _approximation(alg, problem, error.near)

    def inverse(mu: Scalar | float, b: Image) -> tuple[Image, Image]:
        preconditioner = Diagonal(1 / (rough.values + mu), rough.axes)
        return solve_with_residual(
            lambda v: error.G(v) + alg.nu * normal(op, v) + mu * v,
            b,
            alg.cg_iterations,
            None,
            preconditioner,
            axis,
        )

    # With momentum, the search starts from the extrapolated image, which is the one that was coded.
    start, start_downhill = x, downhill
    if alg.momentum is not None:
        start, start_downhill = error.anchor, downhill + alg.momentum * (downhill - fitting.previous_downhill)
    b = error.c - error.G(start) + alg.nu * start_downhill
    if alg.C is None:
        step, left = inverse(0.0, b)
        new_x, new_downhill = start + step, start_downhill - (b - left - error.G(step)) / alg.nu
    else:
        new_x = _within_bound(
            lambda mu: start + inverse(mu, b - mu * start)[0], lambda mu, v: inverse(mu, v)[0], alg, axis
        )
        new_downhill = downhill - normal(op, new_x - x)
    return new_x, Fitting(
        fitting.misfit - inner(new_x - x, downhill + new_downhill, axis), new_downhill, downhill
    )


def _approximation(alg: Algorithm, problem: Problem, G: Diagonal) -> Diagonal:
    """Returns a `Diagonal` close to G + nu A^H A."""
    data = problem.rough
    if data is None:
        return G
    mean = total(G.values.mean(), problem.axis) / total(jnp.int32(1), problem.axis)
    return Diagonal(
        (G.values if _shares_basis(G, data) else mean) + alg.nu * data.values.astype(mean.dtype), data.axes
    )


def _within_bound(
    solution: Callable[[Scalar], Array],
    inverse: Callable[[Scalar, Array], Array],
    alg: Algorithm,
    axis: str | None,
) -> Array:
    """Returns solution(mu) for the least mu >= 0 at which its norm is at most C.

    Newton's method finds mu. It is applied to 1 / ||x(mu)|| = 1 / C, which has the same root as the
    paper's ||x(mu)||^2 = C^2 but is nearly linear. From mu = 0 it rises to that root monotonically.
    """
    zero, C = jnp.zeros_like(alg.nu), alg.C
    free = solution(zero)
    if C is None:
        return free

    def norm(x: Array) -> Scalar:
        return jnp.sqrt(inner(x, x, axis))

    def newton(mu: Scalar, x: Array) -> tuple[Scalar, Array]:
        mu += (norm(x) / C - 1) * norm(x) ** 2 / inner(x, inverse(mu, x), axis)
        return mu, solution(mu)

    def outside(carry: tuple[int, Scalar, Array]) -> Array:
        count, _, x = carry
        return (count < NEWTON_STEPS) & (norm(x) > C * (1 + jnp.finfo(x.dtype).eps ** 0.5))

    def bounded() -> Array:
        _, mu, _ = lax.while_loop(outside, lambda c: (c[0] + 1, *newton(*c[1:])), (0, zero, free))
        # One more step takes the error from sqrt(eps) to eps, and gives mu its derivative.
        mu = lax.stop_gradient(mu)
        _, x = newton(mu, solution(mu))
        return x * (C / norm(x))

    return lax.cond(inner(free, free, axis) > C**2, bounded, lambda: free)
