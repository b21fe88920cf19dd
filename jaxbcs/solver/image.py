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
from jaxbcs.solver.cg import conjugate_gradient
from jaxbcs.solver.problem import Problem, Spectral, offered

NEWTON_STEPS = 30


def update_image(
    alg: Algorithm, problem: Problem, error: Quadratic, x: Image
) -> tuple[Image, Scalar, Scalar]:
    """Returns the new image, with its sparsification error and its ||A x - y||^2."""
    if error.G is error.near and problem.spectral and _shares_basis(error.near, problem.spectral.diagonal):
        return _in_closed_form(alg, problem.spectral, error, problem.axis)
    x = _by_conjugate_gradients(alg, problem, error, x)
    return x, error(x, problem.axis), problem.misfit(x)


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


def _by_conjugate_gradients(alg: Algorithm, problem: Problem, error: Quadratic, x: Image) -> Image:
    op, axis = problem.op, problem.axis
    rough = _approximation(alg, problem, error.near)
    # The data's residual comes first: A^H y - A^H A x would cancel, and nu magnify what is left.
    residual = error.c - error.G(x) + alg.nu * op.adjoint(problem.y - op.forward(x))

    def inverse(mu: Scalar, b: Image) -> Image:
        return conjugate_gradient(
            lambda v: error.G(v) + alg.nu * normal(op, v) + mu * v,
            b,
            iterations=alg.cg_iterations,
            preconditioner=Diagonal(1 / (rough.values + mu), rough.axes),
            axis=axis,
        )

    return _within_bound(lambda mu: x + inverse(mu, residual - mu * x), inverse, alg, axis)


def _approximation(alg: Algorithm, problem: Problem, G: Diagonal) -> Diagonal:
    """Returns a `Diagonal` close to G + nu A^H A."""
    data = problem.spectral.diagonal if problem.spectral else offered(problem.op, "preconditioner")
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
