"""The dot-product test of an operator."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxbcs.operators._arrays import inexact, random_like
from jaxbcs.operators.protocol import Operator


def check_adjoint(op: Operator, x_like: ArrayLike, *, tolerance: float | None = None) -> float:
    """Checks that <A x, y> = <x, A^H y> for random x and y. A wrong adjoint gives a wrong image.

    Args:
        op: The operator.
        x_like: An image, of which only the shape and type matter. If it is real, so is the inner product.
        tolerance: The greatest relative error to accept; by default the root of the precision's epsilon.

    Returns:
        The relative error.

    Raises:
        ValueError: The error is greater than the tolerance.
    """
    rng, template = np.random.default_rng(0), inexact(x_like)
    if tolerance is None:
        tolerance = float(jnp.finfo(template.dtype).eps) ** 0.5
    gaps, sizes = [], []
    for _ in range(3):
        x = jnp.asarray(random_like(rng, template))
        Ax = op.forward(x)
        y = jnp.asarray(random_like(rng, Ax))
        back = op.adjoint(y)
        if back.shape != x.shape:
            raise ValueError(f"op.adjoint returns shape {back.shape}, but x_like has shape {x.shape}")
        left, right = (
            np.vdot(np.asarray(a, complex), np.asarray(b, complex)) for a, b in ((Ax, y), (x, back))
        )
        gaps.append(abs(left - right if jnp.iscomplexobj(x) else (left - right).real))
        sizes.append(np.linalg.norm(np.asarray(Ax, complex)))  # the size to expect of <A x, y>
    error = float(np.max(gaps) / max(np.max(sizes), np.finfo(float).tiny))
    if not error <= tolerance:
        raise ValueError(
            f"op.adjoint is not the adjoint of op.forward: the relative error is {error:.2g}, above "
            f"{tolerance:.2g}. Look for a missing conjugate, scale factor or shift"
        )
    return error
