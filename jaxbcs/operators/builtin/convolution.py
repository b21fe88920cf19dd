"""Blur by a known kernel."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Inexact

from jaxbcs._algebra import squared
from jaxbcs._pytree import static
from jaxbcs.operators._arrays import Shape, check_shape, inexact, lengths, like, nonzero
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.protocol import Diagonal


class Convolution(Linear):
    """A x = kernel * x, a convolution that wraps round the edges. A real kernel keeps a real image real.

    Args:
        kernel: The point spread function, centred at index N // 2, for the last axes of the image.
        image_shape: The shape of x and of y.
    """

    kernel: Inexact[Array, "*kernel"]
    image_shape: Shape = static()

    def __init__(self, kernel: ArrayLike, image_shape: Sequence[int]):
        self._set(kernel=nonzero("kernel", kernel), image_shape=lengths("image_shape", image_shape))
        pairs = zip(self.kernel.shape[::-1], self.image_shape[::-1], strict=False)
        if self.kernel.ndim > len(self.image_shape) or any(own > size for own, size in pairs):
            raise ValueError(
                f"kernel has shape {self.kernel.shape}, which does not fit in image_shape {self.image_shape}"
            )

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*image"]:
        x = inexact(x)
        check_shape("x", x, self.image_shape)
        return self._filter(x, self._response(like(self.kernel, x)))

    def adjoint(self, y: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*image"]:
        y = inexact(y)
        check_shape("y", y, self.image_shape)
        return self._filter(y, self._response(like(self.kernel, y)).conj())

    def diagonal(self) -> Diagonal:
        return Diagonal(squared(self._response(inexact(self.kernel))), self._axes)

    def _around(self, middle: Diagonal) -> Diagonal | None:
        return (
            Diagonal(self.diagonal().values * middle.values, middle.axes)
            if middle.axes == self._axes
            else None
        )

    @property
    def _axes(self) -> Shape:
        return tuple(range(-self.kernel.ndim, 0))

    def _response(self, kernel: Array) -> Complex[Array, "*#image"]:
        """Returns the frequency response, with as many axes as the image."""
        padded = jnp.pad(kernel, [(0, self.image_shape[axis] - kernel.shape[axis]) for axis in self._axes])
        response = jnp.fft.fftn(jnp.roll(padded, [-(size // 2) for size in kernel.shape], self._axes))
        return jnp.expand_dims(response, range(len(self.image_shape) - kernel.ndim))

    def _filter(self, data: Array, response: Array) -> Array:
        filtered = jnp.fft.ifftn(response * jnp.fft.fftn(data, axes=self._axes), axes=self._axes)
        return filtered if jnp.iscomplexobj(data) or jnp.iscomplexobj(self.kernel) else filtered.real
