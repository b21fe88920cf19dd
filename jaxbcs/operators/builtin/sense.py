"""Many receive coils: parallel MRI."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Inexact

from jaxbcs._algebra import squared
from jaxbcs._pytree import static
from jaxbcs.operators._arrays import as_complex, check_broadcasts, like, nonzero
from jaxbcs.operators._optional import if_inner_offers
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.builtin.fourier import Fourier
from jaxbcs.operators.builtin.noncartesian import NonCartesian
from jaxbcs.operators.fft.convolve import ENTRIES_AT_ONCE, convolve_coils
from jaxbcs.operators.protocol import Diagonal, Operator, normal

FOURIER_ENCODINGS = (Fourier, NonCartesian)  # not their subclasses, which may encode otherwise


class Sense(Linear):
    """(A x)[c] = E (maps[c] * x): each coil c sees the image through its map, and all share an encoding E.

    Args:
        mask: The mask of a `Fourier` encoding, or the encoding itself, such as a `NonCartesian`, or
            `Fourier(masks, ndim=2)` for a series.
        maps: (coil, *image), with as many image axes as the encoding has: (coil, 1, y, x) for a series.
            With (set, coil, *image), x is (set, *image) and each coil sees the sum over the sets.
    """

    inner: Any
    maps: Inexact[Array, "..."]
    has_sets: bool = static()

    def __init__(self, mask: ArrayLike | Operator, maps: ArrayLike):
        self._set(inner=mask if isinstance(mask, Operator) else Fourier(mask), maps=nonzero("maps", maps))
        shape, image = self.maps.shape, self.maps.shape[1:]
        if hasattr(self.inner, "measured"):
            image = jax.eval_shape(lambda op: op.adjoint(as_complex(op.measured())), self.inner).shape
        pairs = zip(shape[::-1], image[::-1], strict=False)
        if len(shape) - len(image) not in (1, 2) or any(a != b and 1 not in (a, b) for a, b in pairs):
            raise ValueError(
                f"maps has shape {shape}, but mask is for images of shape {image}: "
                "maps must be (coil, *image) or (set, coil, *image)"
            )
        self._set(has_sets=len(shape) - len(image) == 2)

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Complex[Array, "coil *data"]:
        x = self._checked(x)
        return self._each(lambda maps: self.inner.forward((maps * x).sum(0)), self._by_coil(x))

    def adjoint(self, y: Inexact[ArrayLike, "coil *data"]) -> Complex[Array, "*image"]:
        return self._unpacked(self._combine(self.inner.adjoint, y))

    def normal(self, x: Inexact[ArrayLike, "*image"]) -> Complex[Array, "*image"]:
        x = self._checked(x)
        if type(self.inner) in FOURIER_ENCODINGS and (convolution := self.inner._convolution(x[0])):
            maps = self.maps if self.has_sets else self.maps[None]
            return self._unpacked(convolve_coils(x, maps, *convolution))
        each = self._each(lambda maps: maps.conj() * normal(self.inner, (maps * x).sum(0)), self._by_coil(x))
        return self._unpacked(each.sum(0))

    @if_inner_offers
    def preconditioner(self) -> Diagonal | None:
        """Returns the encoding's own circulant approximation, its spectrum blurred by that of the maps.

        That evens out a trajectory's dense centre. On a Cartesian grid it does not repay its FFTs.
        """
        encoding = self.inner.preconditioner()
        if encoding is None or not encoding.axes:
            return None
        axes, maps = encoding.axes, self._by_coil(encoding.values)
        power = squared(jnp.fft.fftn(maps, axes=axes, norm="forward")).sum(0)
        spectrum, power = jnp.broadcast_arrays(encoding.values, power)
        blurred = jnp.fft.fftn(spectrum, axes=axes) * jnp.fft.fftn(power, axes=axes).conj()
        return Diagonal(self._unpacked(jnp.maximum(jnp.fft.ifftn(blurred, axes=axes).real, 0)), axes)

    @if_inner_offers
    def estimate(self, y: Inexact[ArrayLike, "coil *data"]) -> Complex[Array, "*image"]:
        combined = self._combine(self.inner.estimate, y)
        gain = squared(self._by_coil(combined)).sum(0)
        return self._unpacked(combined / jnp.maximum(gain, 0.01 * gain.max()))

    @if_inner_offers
    def measured(self) -> Bool[Array, "1 *#data"]:
        return self.inner.measured()[None]

    @if_inner_offers
    def restrict(self, keep: Bool[Array, "1 *#data"]) -> Self:
        return self._replace(inner=self.inner.restrict(keep.squeeze(0)))

    def _combine(self, to_image: Callable[[Array], Array], y: ArrayLike) -> Complex[Array, "set *image"]:
        """Returns the sum over the coils of conj(map) * to_image(the coil's data)."""
        y = as_complex(y)
        maps = self._by_coil(y)
        if y.shape[:1] != maps.shape[:1]:
            raise ValueError(
                f"y has shape {y.shape}, but maps of shape {self.maps.shape} has {len(maps)} coils"
            )

        def share(maps: Array, y: Array) -> Array:
            image = to_image(y)
            check_broadcasts("maps", maps.shape[1:], "the image of y", image.shape)
            return maps.conj() * image

        return self._each(share, maps, y).sum(0)

    def _each(self, function: Callable[..., Array], *per_coil: Array) -> Array:
        """Maps a function over the coils: all at once where that is faster, as for FFTs, and fits."""
        batches = hasattr(self.inner, "diagonal") or isinstance(self.inner, NonCartesian)
        if batches and self.maps.size <= ENTRIES_AT_ONCE:
            return jax.vmap(function)(*per_coil)
        return lax.map(lambda coil: function(*coil), per_coil)

    def _by_coil(self, data: Array) -> Inexact[Array, "coil set *#image"]:
        maps = like(self.maps, data)
        return maps.swapaxes(0, 1) if self.has_sets else maps[:, None]

    def _checked(self, x: ArrayLike) -> Complex[Array, "set *image"]:
        x = as_complex(x)
        sets, image = self.maps.shape[: self.has_sets], self.maps.shape[self.has_sets + 1 :]
        if x.ndim != self.maps.ndim - 1 or x.shape[: self.has_sets] != sets:
            raise ValueError(f"x has shape {x.shape}, but the maps are for {(*sets, *image)}")
        check_broadcasts("maps", (*sets, *image), "x", x.shape)
        return x if self.has_sets else x[None]

    def _unpacked(self, x: Inexact[Array, "set *image"]) -> Array:
        return x if self.has_sets else x[0]
