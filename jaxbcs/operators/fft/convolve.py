"""A^H A of every Fourier encoding: a convolution of each coil's image, on the kernel or on XLA."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Inexact

from jaxbcs.kernel import choice, linear
from jaxbcs.operators._arrays import Shape, as_complex, like
from jaxbcs.operators.fft.lengths import suits_kernel

ENTRIES_AT_ONCE = 2**22  # on XLA, coils whose spectra hold more are taken one by one

Image = Complex[Array, "set *image"]
Maps = Inexact[Array, "set coil *#image"]
Spectrum = Float[Array, "*#padded"]


def convolve(x: Complex[Array, "*image"], spectrum: Spectrum, axes: Shape) -> Complex[Array, "*image"]:
    """Returns IFFT(spectrum * FFT(x)) along `axes`, which count from the end.

    Where the spectrum is longer than x, x is padded with zeros, and the result is cut to size again.
    """
    return convolve_coils(x[None], None, spectrum, axes)[0]


def convolve_coils(x: Image, maps: Maps | None, spectrum: Spectrum, axes: Shape) -> Image:
    """Returns the sum over the coils of conj(map) * convolve(map * x), where a coil sees all sets summed."""
    spectrum, maps = like(spectrum, x), None if maps is None else like(maps, x)
    axes = tuple(axis for axis in axes if spectrum.shape[axis] > 1)  # along the others, F^H F = I
    portable = partial(_portable, axes=axes)
    if not suits_kernel([spectrum.shape[axis] for axis in axes]) or choice.obstacle(x.dtype):
        return portable(x, maps, spectrum)
    return choice.run(partial(_native, axes=axes), portable, x, maps, spectrum)


def _native(x: Image, maps: Maps | None, spectrum: Spectrum, axes: Shape) -> Image:
    x = x[:, None]
    coils = np.ones((1,) * (x.ndim - 1) + x.shape[-1:], x.dtype) if maps is None else as_complex(maps)
    coils = jnp.broadcast_to(coils, coils.shape[:-1] + x.shape[-1:])
    weights, transformed = (
        lax.broadcast_to_rank(spectrum, x.ndim),
        [axis in axes for axis in range(2 - x.ndim, 0)],
    )
    return linear.apply("convolve", x.shape, x, coils, weights, transformed=transformed)[:, 0]


@partial(jax.jit, static_argnames="axes")
def _portable(x: Image, maps: Maps | None, spectrum: Spectrum, axes: Shape) -> Image:
    if maps is None:
        return _filtered(x, spectrum, axes)

    def share(coil: Array) -> Image:
        return coil.conj() * _filtered((coil * x).sum(0), spectrum, axes)

    coils, padding = maps.swapaxes(0, 1), math.prod(spectrum.shape[axis] / x.shape[axis] for axis in axes)
    if len(coils) * x.size * padding <= ENTRIES_AT_ONCE:
        return jax.vmap(share)(coils).sum(0)
    return lax.scan(lambda total, coil: (total + share(coil), None), share(coils[0]), coils[1:])[0]


def _filtered(x: Array, spectrum: Spectrum, axes: Shape) -> Array:
    """Pads an axis only when its turn comes, so that no line of zeros is transformed."""
    padded = [axis for axis in axes if spectrum.shape[axis] > x.shape[axis]]
    if not padded:
        weights = lax.broadcast_to_rank(spectrum, x.ndim)
        return jnp.fft.ifftn(weights * jnp.fft.fftn(x, axes=axes), axes=axes)
    axis = padded[0]
    inner = _filtered(
        jnp.fft.fft(x, spectrum.shape[axis], axis), spectrum, tuple(a for a in axes if a != axis)
    )
    return lax.slice_in_dim(jnp.fft.ifft(inner, axis=axis), 0, x.shape[axis], axis=axis)
