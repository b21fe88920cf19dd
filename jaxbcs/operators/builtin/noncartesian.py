"""Samples of the Fourier transform anywhere: radial, spiral and other trajectories."""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Inexact

from jaxbcs._pytree import concrete, static
from jaxbcs.operators._arrays import Shape, as_complex, finite, lengths, like, nonzero
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.fft import nufft
from jaxbcs.operators.fft.convolve import convolve
from jaxbcs.operators.fft.gridding import Grid
from jaxbcs.operators.protocol import Diagonal


class NonCartesian(Linear):
    """(A x)[j] = sum_r x[r] exp(-2 pi i k_j . r / N) / sqrt(pixels), with r counted from index N // 2.

    On grid points this is `Fourier`. The relative error is under 1e-5 in single precision and 1e-10
    in double. Leading axes of x broadcast. To differentiate by the trajectory, build the operator
    inside the function, since `spectrum` is derived from it.

    A 3-D trajectory whose positions along an axis are all whole numbers, such as a stack of stars or of
    spirals, gets a plain FFT along that axis. Its planes may differ, and some may be missing.

    Args:
        trajectory: The positions k, as (sample, axis), or (frame, sample, axis) for x of shape
            (frame, *image_shape). In cycles per field of view, from -N / 2 to N / 2, ordered
            as the image's axes.
        image_shape: (y, x) or (z, y, x).
        density: Density compensation weights in any unit, ([frame,] sample). Only `estimate` uses them,
            and it finds its own by default.
        mask: ([frame,] sample), false for samples to ignore.

    Attributes:
        spectrum: The FFT of the point spread function, by which `normal` needs no interpolation.
            It has the trajectory's precision, so double-precision images are faster with a double one.
    """

    trajectory: Float[Array, "*frame sample axis"]
    density: Float[Array, "*frame sample"] | None
    mask: Bool[Array, "*frame sample"]
    spectrum: Float[Array, "..."]
    image_shape: Shape = static()
    _whole: tuple[bool, ...] = static()

    def __init__(
        self,
        trajectory: ArrayLike,
        image_shape: Sequence[int],
        density: ArrayLike | None = None,
        *,
        mask: ArrayLike | None = None,
    ):
        shape = lengths("image_shape", image_shape)
        positions = _checked_trajectory(finite("trajectory", trajectory), shape)
        samples = positions.shape[:-1]
        weights = None if density is None else nonzero("density", density)
        chosen = np.ones(samples, bool) if mask is None else nonzero("mask", mask) != 0
        for name, array in (("density", weights), ("mask", chosen)):
            if array is not None and array.shape not in (samples, samples[-1:]):
                raise ValueError(f"{name} has shape {array.shape}, but trajectory has samples {samples}")
        if weights is not None and (known := concrete(weights)) is not None and (known != abs(known)).any():
            raise ValueError("density must be real and not negative")
        chosen = chosen & np.ones(samples, bool)
        self._set(trajectory=positions, density=weights, mask=chosen, image_shape=shape)
        self._set(_whole=_whole_axes(positions))
        self._set(spectrum=nufft.toeplitz_spectrum(chosen, positions, self._grid))

    @jax.jit
    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Complex[Array, "*frame sample"]:
        x = self._checked_image(x)
        return jnp.where(self.mask, nufft.forward(x, like(self.trajectory, x), self._grid), 0)

    @jax.jit
    def adjoint(self, y: Inexact[ArrayLike, "*frame sample"]) -> Complex[Array, "*image"]:
        y = self._checked_data(y)
        return nufft.adjoint(jnp.where(self.mask, y, 0), like(self.trajectory, y), self._grid)

    def normal(self, x: Inexact[ArrayLike, "*image"]) -> Complex[Array, "*image"]:
        x = as_complex(x)
        convolution = self._convolution(x)
        return self.adjoint(self.forward(x)) if convolution is None else convolve(x, *convolution)

    def preconditioner(self) -> Diagonal:
        """Returns the circulant matrix nearest to A^H A (T. Chan, 1988)."""
        psf = jnp.fft.ifftn(self.spectrum, axes=self._axes)
        for axis, size in zip(self._axes, self.image_shape, strict=True):
            share = like(np.arange(size) / size, psf).reshape(-1, *(1,) * (-1 - axis))
            ahead, behind = (
                lax.slice_in_dim(psf, 0, size, 1, axis),
                lax.slice_in_dim(psf, -size, None, 1, axis),
            )
            psf = (1 - share) * ahead + share * behind
        return Diagonal(jnp.maximum(jnp.fft.fftn(psf, axes=self._axes).real, 0), self._axes)

    @jax.jit
    def estimate(self, y: Inexact[ArrayLike, "*frame sample"]) -> Complex[Array, "*image"]:
        """Returns the density-compensated adjoint, which has the scale of the true image."""
        y = self._checked_data(y)
        density = None if self.density is None else jnp.broadcast_to(like(self.density, y), self.mask.shape)
        return self.adjoint(y * nufft.sample_areas(self.mask, density, like(self.trajectory, y), self._grid))

    def measured(self) -> Bool[Array, "*frame sample"]:
        return self.mask

    def restrict(self, keep: Bool[Array, "*frame sample"]) -> Self:
        mask = self.mask & keep
        return self._replace(mask=mask, spectrum=nufft.toeplitz_spectrum(mask, self.trajectory, self._grid))

    @property
    def _grid(self) -> Grid:
        return Grid(self.image_shape, self._whole)

    @property
    def _axes(self) -> Shape:
        return tuple(range(-len(self.image_shape), 0))

    def _convolution(self, x: Array) -> tuple[Array, Shape] | None:
        """Returns the spectrum and the axes of A^H A for images like x, unless those are more precise."""
        x = self._checked_image(x)
        return (self.spectrum, self._axes) if self.spectrum.dtype.itemsize >= x.real.dtype.itemsize else None

    def _checked_image(self, x: ArrayLike) -> Array:
        x = as_complex(x)
        _check_ends_with("x", x, (*self.mask.shape[:-1], *self.image_shape))
        return x

    def _checked_data(self, y: ArrayLike) -> Array:
        y = as_complex(y)
        _check_ends_with("y", y, self.mask.shape)
        return y


def _whole_axes(positions: Array) -> tuple[bool, ...]:
    """Returns along which axes a 3-D trajectory is a stack of planes: at whole numbers, to rounding."""
    known = concrete(positions)
    if known is None or known.shape[-1] != 3:
        return (False,) * positions.shape[-1]
    rounding = 4 * np.finfo(jnp.result_type(float)).eps
    return tuple(bool(abs(k - k.round()).max() <= rounding * abs(k).max()) for k in known.astype(float).T)


def _checked_trajectory(positions: Array, shape: Shape) -> Array:
    if jnp.iscomplexobj(positions) or positions.ndim not in (2, 3) or positions.shape[-1] != len(shape):
        raise ValueError(
            f"trajectory is {positions.dtype} of shape {positions.shape}, but image_shape {shape} needs "
            f"real numbers of shape ([frame,] sample, {len(shape)})"
        )
    if (known := concrete(positions)) is not None and (abs(known) > 0.55 * np.array(shape) + 1).any():
        raise ValueError(
            f"trajectory reaches {abs(known).max():.4g} cycles per field of view, beyond half of "
            f"image_shape {shape}: enlarge image_shape, or scale the trajectory"
        )
    return positions


def _check_ends_with(name: str, data: Array, shape: Shape) -> None:
    if data.shape[-len(shape) :] != shape:
        raise ValueError(f"{name} has shape {data.shape}, but trajectory and image_shape need {shape}")
