"""An MR image is nearly real once its smooth phase is taken off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import squared
from jaxbcs._pytree import Pytree
from jaxbcs.operators.protocol import Diagonal
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.protocol import Image, Prior, Quadratic, Scalar

BLUR = 5.0  # pixels: phase that varies faster than this is left to the imaginary part


def smooth_phase(x: Image, axes: Sequence[int]) -> Image:
    """Returns the unit phasors of x, blurred along the last two of these axes: frames keep their own."""
    if not jnp.iscomplexobj(x):
        return jnp.ones_like(x)
    smooth = blurred(x, axes[-2:], BLUR)
    smooth = jnp.where(abs(smooth) > jnp.finfo(x.dtype).tiny ** 0.25, smooth, 1)
    return smooth / abs(smooth)


def blurred(x: Image, axes: Sequence[int], width: float) -> Image:
    """Returns the image under a Gaussian of so many pixels, along these axes, counted from the end."""
    along = (np.fft.fftfreq(x.shape[axis]).reshape(-1, *(1,) * (-1 - axis)) for axis in axes)
    response = np.exp(-sum(2 * (np.pi * width * k) ** 2 for k in along)) * np.ones((1,) * x.ndim)
    return Diagonal(jnp.asarray(response, x.real.dtype), tuple(axes))(x)


def imaginary_share(x: Image, axes: Sequence[int]) -> Scalar:
    """Returns the RMS share of the bright parts of x that is imaginary once the smooth phase is off."""
    flat = x * smooth_phase(x, axes).conj()
    energy = (abs(x) * squared(flat)).sum()
    return jnp.sqrt((abs(x) * flat.imag**2).sum() / jnp.where(energy > 0, energy, 1))


class SplitCodes(Pytree):
    """The codes of the real and the imaginary part, and the phase that was taken off."""

    parts: Any
    phase: Image

    @property
    def W(self) -> Float[Array, "... n n"]:
        return self.parts.W

    @property
    def error(self) -> Scalar:
        return self.parts.error

    @property
    def threshold(self) -> Scalar:
        return self.parts.threshold

    @property
    def labels(self) -> Int[Array, "*positions"] | None:
        return self.parts.labels

    def nonzeros(self) -> Int[Array, "..."]:
        return self.parts.nonzeros()

    def dense(self) -> Float[Array, "n N"]:
        return self.parts.dense()


@dataclass(frozen=True)
class Split:
    """A model of real images, applied to both parts of x conj(phase). The phase is that of the first image.

    The imaginary part then keeps few coefficients, which ties each frequency to its opposite: that is the
    constraint of partial Fourier imaging. It is wrong where the phase jumps, as between fat and water.

    Attributes:
        model: The model of the two parts, which lie along an axis before the patch's.
        grid: The patches of the complex image.
    """

    model: Prior
    grid: PatchGrid

    @classmethod
    def around(cls, model: Callable[[PatchGrid], Prior], grid: PatchGrid) -> Self:
        """Returns the split form of a model, given the way to build it for a grid."""
        at = _parts_axis(grid)
        shape, patch, stride = (
            (*sizes[:at], new, *sizes[at:])
            for sizes, new in ((grid.image_shape, 2), (grid.patch, 1), (grid.stride, 1))
        )
        return cls(model(PatchGrid(shape, patch, stride)), grid)

    def start(self, x: Image, W: Inexact[Array, "... n n"] | None) -> SplitCodes:
        if W is not None and jnp.iscomplexobj(W):
            raise ValueError("W is complex, but split=True needs a real one")
        phase = smooth_phase(x, self.grid.axes)
        return SplitCodes(self.model.start(self._apart(x, phase), W), phase)

    def update_transform(self, codes: SplitCodes, x: Image) -> Any:
        return self.model.update_transform(codes.parts, self._apart(x, codes.phase))

    def code(self, W: Any, x: Image, previous: SplitCodes, iteration: Int[Array, ""]) -> SplitCodes:
        parts = self.model.code(W, self._apart(x, previous.phase), previous.parts, iteration)
        return previous._replace(parts=parts)

    def quadratic(self, codes: SplitCodes) -> Quadratic:
        of_parts, phase = self.model.quadratic(codes.parts), codes.phase
        coverage = Diagonal(jnp.asarray(self.grid.coverage(), of_parts.error.dtype))

        def G(x: Image) -> Image:
            return self._joined(of_parts.G(self._apart(x, phase)), phase)

        commutes = of_parts.G is of_parts.near and not of_parts.near.axes  # with the phase
        c, anchor = (self._joined(parts, phase) for parts in (of_parts.c, of_parts.anchor))
        return Quadratic(coverage if commutes else G, coverage, c, anchor, of_parts.error)

    def penalties(self, codes: SplitCodes) -> tuple[Scalar, Scalar]:
        return self.model.penalties(codes.parts)

    def _apart(self, x: Image, phase: Image) -> Float[Array, "..."]:
        flat = x * phase.conj()
        return jnp.stack([flat.real, flat.imag], _parts_axis(self.grid))

    def _joined(self, parts: Float[Array, "..."], phase: Image) -> Image:
        return lax.complex(*jnp.unstack(parts, axis=_parts_axis(self.grid))) * phase


def _parts_axis(grid: PatchGrid) -> int:
    """Returns the place after the axes that no patch spans, so that slices stay first."""
    return len(grid.image_shape) + min(grid.axes, default=0)
