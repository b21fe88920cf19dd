"""Line integrals through the image: computed tomography with parallel or fan beams.

Both directions only gather. The projection walks along the image's rows or columns, the back-projection
through the views, and the two compute the same weights, so that they are each other's adjoint.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact

from jaxbcs._pytree import concrete, static
from jaxbcs.operators._arrays import (
    Shape,
    as_array,
    check_broadcasts,
    check_shape,
    finite,
    inexact,
    lengths,
    like,
    nonzero,
)
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.fft.lengths import fast_length
from jaxbcs.operators.protocol import Diagonal

Image = Inexact[Array, "*slice y x"]
Sinogram = Inexact[Array, "*slice view detector"]


class Tomography(Linear):
    """(A x)[view, detector] = the integral of x along that ray, by the method of Joseph (1982).

    Lengths are in pixels, and the image turns about its index N // 2. At angle zero the rays run down the
    columns. With parallel beams, y is the transpose of scikit-image's `radon(x, angles, circle=False)`.

    Args:
        angles: The angle of each view, in degrees.
        image_shape: (y, x), or (*slice, y, x) for slices that are all measured alike.
        detectors: How many there are; by default, enough to see the image's corners.
        spacing: The distance between detectors; by default, that of a pixel's shadow from the axis.
        centre: The detector on which the axis falls, perhaps a fraction; by default `detectors // 2`.
        source_distance: From the axis to the source of a fan beam. Without it, the beams are parallel.
        detector_distance: From the axis to a fan beam's detector, which is flat.
        mask: False for rays to ignore, such as a dead detector's. It broadcasts against y.

    >>> import jaxbcs, numpy as np
    >>> scanner = jaxbcs.Tomography(np.arange(0, 360, 4), (32, 32), source_distance=80)
    >>> sinogram = scanner.forward(np.ones((32, 32)))
    >>> sinogram.shape, scanner.estimate(sinogram)[16, 16].round(1).item()
    ((90, 48), 1.0)
    """

    angles: Float[Array, " view"]
    centre: Float[Array, ""]
    mask: Bool[Array, "*#slice view detector"]
    image_shape: Shape = static()
    _pitch: float = static()  # between neighbouring rays, where they pass the axis
    _divergence: float = static()  # 1 / source_distance

    def __init__(
        self,
        angles: ArrayLike,
        image_shape: Sequence[int],
        detectors: int | None = None,
        *,
        spacing: float | None = None,
        centre: ArrayLike | None = None,
        source_distance: float = math.inf,
        detector_distance: float = 0.0,
        mask: ArrayLike | None = None,
    ):
        shape, views = lengths("image_shape", image_shape), _checked_angles(finite("angles", angles))
        if len(shape) < 2:
            raise ValueError(f"image_shape must end with the two axes of a slice, but is {shape}")
        radius = math.hypot(*shape[-2:]) / 2
        if not source_distance > radius + 1:
            raise ValueError(
                f"source_distance is {source_distance}, but the source must stay outside the image, over "
                f"{radius + 1:.1f} pixels from the axis: divide lengths by the size of a pixel"
            )
        if not (0 <= detector_distance < math.inf and (spacing is None or 0 < spacing < math.inf)):
            raise ValueError(
                f"spacing must be positive and detector_distance not negative, but they are {spacing} "
                f"and {detector_distance}"
            )
        divergence = 1 / float(source_distance)
        pitch = 1.0 if spacing is None else float(spacing / (1 + detector_distance * divergence))
        if detectors is None:
            detectors = math.ceil(2 * radius / math.sqrt(1 - (radius * divergence) ** 2) / pitch)
        rays = np.ones((1,) * (len(shape) - 2) + lengths("detectors", (len(views), detectors)), bool)
        if mask is not None:
            check_broadcasts("mask", np.shape(mask), "y", shape[:-2] + rays.shape[-2:])
            rays = rays & (nonzero("mask", mask) != 0)
        middle = (
            finite("centre", as_array(detectors // 2 if centre is None else centre)[None]).reshape(()) * 1.0
        )
        self._set(angles=views, centre=middle, mask=rays, image_shape=shape)
        self._set(_pitch=pitch, _divergence=divergence)

    def forward(self, x: Inexact[ArrayLike, "*slice y x"]) -> Sinogram:
        x = inexact(x)
        check_shape("x", x, self.image_shape)
        return jnp.where(self.mask, self._project(x), 0)

    def adjoint(self, y: Inexact[ArrayLike, "*slice view detector"]) -> Image:
        return self._back_project(self._checked(y))

    def preconditioner(self) -> Diagonal:
        """Returns the convolution with A^H A's response to the central pixel, tapered to stay positive."""
        plane = self.image_shape[-2:]
        point = jnp.zeros(plane, jnp.float32).at[plane[0] // 2, plane[1] // 2].set(1)
        taper = np.outer(*(1 - abs(_coordinates(size)) / (size / 2) for size in plane))
        response = self._back_project(self._project(point)) * like(taper, point)
        spectrum = jnp.maximum(jnp.fft.fft2(jnp.fft.ifftshift(response)).real, 0)
        return Diagonal(spectrum * like(self.mask, point).mean((-2, -1), keepdims=True), (-2, -1))

    def estimate(self, y: Inexact[ArrayLike, "*slice view detector"]) -> Image:
        """Returns the filtered back-projection, with a ramp filter (Kak and Slaney, 1988, chapter 3).

        The views may be uneven, and cover any arc. Rays outside the mask are interpolated first.
        """
        return self._filtered_back_projection(self._checked(y))

    def measured(self) -> Bool[Array, "*#slice view detector"]:
        return self.mask

    def restrict(self, keep: Bool[Array, "*#slice view detector"]) -> Self:
        return self._replace(mask=self.mask & keep)

    @jax.jit
    def _project(self, x: Image) -> Sinogram:
        """Each ray reads the image once in every row, or in every column if it is nearer to level."""
        side, offsets = max(x.shape[-2:]), self._offsets(x)
        down, across = self._normal(self._radians(x)[:, None], offsets)
        steep = abs(across) >= abs(down)
        major, minor = jnp.where(steep, across, down), jnp.where(steep, down, across)
        start, slope = offsets / major + side // 2, -minor / major

        margins = [(side // 2 - size // 2, side - side // 2 + size // 2 - size) for size in x.shape[-2:]]
        square = jnp.pad(x, [(0, 0)] * (x.ndim - 2) + margins)
        lines = _bordered(jnp.moveaxis(jnp.stack([square.mT, square], -2), -3, 0))

        def crossing(step: Array, pair: Array) -> Array:
            flat = pair.reshape(*pair.shape[:-2], -1)
            return _interpolated(flat, jnp.clip(start + slope * step, -1, side) + 1, steep * pair.shape[-1])

        return _summed(crossing, like(_coordinates(side), x), lines) * (self._secant(offsets) / abs(major))

    @jax.jit
    def _back_project(self, y: Sinogram) -> Image:
        """Each pixel reads the few rays of every view that pass within a pixel of it."""
        radius = math.hypot(*self.image_shape[-2:]) / 2 + 1
        nearness = radius * self._divergence
        taps = math.ceil(2 / self._pitch / (1 - nearness) / math.sqrt(1 - nearness**2))
        count, centre = y.shape[-1], like(self.centre, y)

        def view(angle: Array, rays: Array) -> Array:
            shadow, width = self._shadow(angle)
            first, total = jnp.ceil(shadow - taps / 2), jnp.zeros((), rays.dtype)
            for detector in (first + tap for tap in range(taps)):
                down, across = self._normal(angle, (detector - centre) * self._pitch)
                step = 1 / jnp.maximum(abs(down), abs(across))
                share = jnp.maximum(1 - abs(detector - shadow) * (self._pitch * width * step), 0)
                total += share * step * _read(rays, jnp.clip(detector, -1, count).astype(jnp.int32) + 1)
            return total

        rays = _bordered(y * self._secant(self._offsets(y)))
        return _summed(view, self._radians(y), jnp.moveaxis(rays, -2, 0))

    @jax.jit
    def _filtered_back_projection(self, y: Sinogram) -> Image:
        count, offsets = y.shape[-1], self._offsets(y)
        weighted = _filled(y, self.mask) * (self._arcs(y) / self._secant(offsets) / self._pitch)

        def view(angle: Array, rays: Array) -> Array:
            shadow, width = self._shadow(angle)
            return _interpolated(rays, jnp.clip(shadow, -1, count) + 1) / width**2

        return _summed(view, self._radians(y), jnp.moveaxis(_bordered(_ramp_filtered(weighted)), -2, 0))

    def _arcs(self, y: Sinogram) -> Float[Array, "*#slice view detector"]:
        """Returns the angle that each ray stands for: one over the density of views along its line.

        A line is seen from both ends, so this also weights the rays that a fan's short scan takes twice.
        """
        angles, seen = self._radians(y), like(self.mask.any(-1), y)
        circle = like(np.linspace(0, 2 * np.pi, 4 * len(angles) + 1), y)
        sharpness = seen.sum(-1)[..., None, None] / np.pi  # each view's bell is as wide as the mean gap
        bells = jnp.exp(-((sharpness * jnp.sin((circle[:, None] - angles) / 2)) ** 2) / 2)
        density = (seen[..., None, :] * bells / bells[..., 1:, :].sum(-2, keepdims=True)).sum(-1) / circle[1]
        opposite = angles[:, None] + np.pi + 2 * jnp.arctan(self._offsets(y) * self._divergence)
        near, far = (
            _interpolated(density, end % (2 * np.pi) / circle[1]) for end in (angles[:, None], opposite)
        )
        return seen[..., None] / jnp.where(seen[..., None] > 0, near + far, 1)

    def _radians(self, data: Array) -> Float[Array, " view"]:
        return jnp.radians(like(self.angles, data) % 360)

    def _offsets(self, data: Array) -> Float[Array, " detector"]:
        """Returns where the rays cross the line through the axis that is parallel to the detector."""
        return (like(np.arange(self.mask.shape[-1]), data) - like(self.centre, data)) * self._pitch

    def _secant(self, offsets: Array) -> Array:
        """Returns 1 / cos of the angle between a ray and the central one."""
        return jnp.sqrt(1 + (offsets * self._divergence) ** 2)

    def _normal(self, angle: Array, offsets: Array) -> tuple[Array, Array]:
        """Returns a and b of a ray's equation, a * row + b * column = offset."""
        cos, sin, tilt = jnp.cos(angle), jnp.sin(angle), self._divergence and offsets * self._divergence
        return -sin - tilt * cos, cos - tilt * sin

    def _shadow(self, angle: Array) -> tuple[Float[Array, "y x"], Any]:
        """Returns the detector on which each pixel falls, and the fan's width there over that at the axis."""
        rows, columns = (like(each, angle) for each in np.ix_(*map(_coordinates, self.image_shape[-2:])))
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        width = 1 + (self._divergence and self._divergence * (rows * cos + columns * sin))
        return (columns * cos - rows * sin) / (width * self._pitch) + like(self.centre, angle), width

    def _checked(self, y: ArrayLike) -> Sinogram:
        y, shape = inexact(y), self.image_shape[:-2] + self.mask.shape[-2:]
        if y.shape != shape:
            raise ValueError(
                f"y has shape {y.shape}, but the operator needs {shape}, with the views before the "
                "detectors: transpose a sinogram of scikit-image's, and give Tomography its detectors="
            )
        return jnp.where(self.mask, y, 0)


def _checked_angles(angles: Array) -> Array:
    if angles.ndim != 1 or jnp.iscomplexobj(angles):
        raise ValueError(f"angles must be one real number for each view, not {angles.dtype}{[*angles.shape]}")
    if (known := concrete(angles)) is not None and 1 < abs(known).max() < 6.3 and (known % 1).any():
        warnings.warn(
            "the angles seem to be in radians, but are read as degrees: use np.degrees", stacklevel=3
        )
    return angles * 1.0


def _coordinates(size: int) -> np.ndarray:
    return np.arange(size) - size // 2


def _summed(term: Callable[..., Array], *arrays: Array) -> Array:
    """Returns the sum of the terms along the arrays' first axis, without holding them all."""

    def add(total: Array, parts: tuple[Array, ...]) -> tuple[Array, None]:
        return total + jax.checkpoint(term, prevent_cse=False)(*parts), None

    zero = jnp.zeros_like(term(*(array[0] for array in arrays)))
    return lax.scan(add, zero, arrays)[0]


def _bordered(lines: Array) -> Array:
    """Adds the zeros that are read beyond either end of the last axis."""
    return jnp.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(1, 2)])


def _read(lines: Array, index: Array) -> Array:
    return lines.at[..., index].get(mode="clip", wrap_negative_indices=False)


def _interpolated(lines: Array, position: Array, start: Array | int = 0) -> Array:
    """Reads the last axis at `start + position`, between its entries."""
    whole = jnp.floor(position)
    index, share = whole.astype(jnp.int32) + start, position - whole
    return (1 - share) * _read(lines, index) + share * _read(lines, index + 1)


def _filled(y: Sinogram, mask: Array) -> Sinogram:
    """Bridges each view's gaps by straight lines, and holds its outermost values."""
    count, last = y.shape[-1], y.ndim - 1
    index, known = np.arange(count, dtype=np.int32), jnp.broadcast_to(mask, y.shape)
    left = lax.cummax(jnp.where(known, index, -1), last)
    right = lax.cummin(jnp.where(known, index, count), last, reverse=True)
    left, right = jnp.where(left < 0, right, left), jnp.where(right == count, left, right)
    share = like(index - left, y) / like(jnp.maximum(right - left, 1), y)
    before, after = (jnp.take_along_axis(y, end, last, mode="clip") for end in (left, right))
    return before + share * (after - before)


def _ramp_filtered(y: Sinogram) -> Sinogram:
    """The ramp is sampled in space, since sampling its spectrum would shift the image's level."""
    length = fast_length(2 * y.shape[-1])
    lag = np.fft.ifftshift(_coordinates(length))
    ramp = np.fft.fft(np.sinc(lag) / 2 - np.sinc(lag / 2) ** 2 / 4).real
    filtered = jnp.fft.ifft(jnp.fft.fft(y, length) * like(ramp, y))[..., : y.shape[-1]]
    return filtered if jnp.iscomplexobj(y) else filtered.real
