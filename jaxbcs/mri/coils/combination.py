"""From the coils' images to one."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxbcs._algebra import squared
from jaxbcs._programs import program
from jaxbcs.operators import Sense


@program
def consistent_coils(
    op: Sense, y: Complex[Array, "coil *image"], x: Complex[Array, "set *image"], share: Float[Array, ""]
) -> tuple[Complex[Array, "set *image"], Float[Array, "*image"]]:
    """Adds a share of the residual to each coil's own image, and combines them in both usual ways.

    Returns their combination through the maps, and their root sum of squares. The latter also holds what
    the maps fail to describe.
    """

    def add(sums: tuple[Array, Array], coil: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        maps, y = coil
        image = (maps * x).sum(0)
        lacking = share * op.inner.adjoint(y - op.inner.forward(image))
        return (sums[0] + maps.conj() * lacking, sums[1] + squared(image + lacking)), None

    maps = (op.maps.swapaxes(0, 1) if op.has_sets else op.maps[:, None]).astype(x.dtype)
    (combined, energy), _ = lax.scan(add, (x, jnp.zeros_like(x[0].real)), (maps, y))
    return combined, jnp.sqrt(energy)


def merged(sets: Complex[np.ndarray, "set ..."]) -> np.ndarray:
    """Returns the root sum of squares of the images of all sets, with the first one's phase."""
    return sets[0] if len(sets) == 1 else root_sum_of_squares(sets) * np.exp(1j * np.angle(sets[0]))


def root_sum_of_squares(images: np.ndarray) -> np.ndarray:
    """Sums over the first axis, without squaring what is tiny."""
    return np.hypot.reduce(abs(images), axis=0)
