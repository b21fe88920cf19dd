"""Patch geometry: where the patches of an image lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact

Shape = tuple[int, ...]


@dataclass(frozen=True, init=False)
class PatchGrid:
    """The patches P_j of an image: one at every multiple of the stride, wrapping round the edges.

    Patches are numbered, and the pixels in a patch are ordered, as NumPy's `ravel` does.

    Args:
        image_shape: The image's shape.
        patch: The patch's extent along the last axes of the image. Along any axes before those it is
            1, so that slices share a transform but no patch. A number stands for a square.
        stride: The step between patches, as a number or one per axis of `patch`.
    """

    image_shape: Shape
    patch: Shape
    stride: Shape

    def __init__(
        self, image_shape: Sequence[int], patch: int | Sequence[int], stride: int | Sequence[int] = 1
    ):
        image = tuple(image_shape)
        if np.ndim(patch) == 0 and len(image) > 2:
            raise ValueError(
                f"patch={patch} is ambiguous for an image of shape {image}: give one extent per axis, "
                f"as {(patch,) * 2} for slices or {(patch,) * 3} for a volume"
            )
        extents = _whole_numbers("patch", patch, len(image))
        if len(extents) > len(image) or any(
            p > size for p, size in zip(extents[::-1], image[::-1], strict=False)
        ):
            raise ValueError(
                f"patch {extents} does not fit in an image of shape {image}: use a smaller patch"
            )
        steps = _whole_numbers("stride", stride, len(extents))
        if np.ndim(stride) == 0:
            steps = tuple(1 if p == 1 else step for p, step in zip(extents, steps, strict=True))
        if len(steps) != len(extents) or any(step > p for step, p in zip(steps, extents, strict=True)):
            raise ValueError(
                f"stride {steps} must match patch {extents} and not exceed it, or pixels are left out"
            )
        ones = (1,) * (len(image) - len(extents))
        vars(self).update(image_shape=image, patch=ones + extents, stride=ones + steps)

    @property
    def size(self) -> int:
        """n, the number of pixels in a patch."""
        return math.prod(self.patch)

    @property
    def positions(self) -> Shape:
        """The number of patches along each axis."""
        return tuple(-(-size // step) for size, step in zip(self.image_shape, self.stride, strict=True))

    @property
    def count(self) -> int:
        """N, the number of patches."""
        return math.prod(self.positions)

    @property
    def axes(self) -> Shape:
        """The axes that a patch extends along, counted from the end."""
        return tuple(axis for axis in range(-len(self.patch), 0) if self.patch[axis] > 1)

    @property
    def is_shift_invariant(self) -> bool:
        """Whether a patch starts at every pixel, which makes sums over the patches convolutions."""
        return max(self.stride) == 1

    def coverage(self) -> np.ndarray:
        """Returns how many patches hold each pixel, in a shape that broadcasts against the image."""
        if self.is_shift_invariant:
            return np.asarray(self.size)
        along = [
            np.bincount((np.arange(0, size, step)[:, None] + np.arange(p)).ravel() % size)
            for size, p, step in zip(self.image_shape, self.patch, self.stride, strict=True)
        ]
        return reduce(np.multiply.outer, (counts if np.ptp(counts) else counts[:1] for counts in along))

    def extract(self, x: Inexact[Array, "*image"]) -> Inexact[Array, "n N"]:
        """Returns X, whose column j is the patch P_j x."""
        return self.cut(self.wrap(x, self.span(self.positions))[None], self.positions)

    def overlap_add(self, columns: Inexact[Array, "n N"]) -> Inexact[Array, "*image"]:
        """Returns sum_j P_j^T columns[:, j], the adjoint of `extract`."""
        return self.fold(self.paste(jnp.asarray(columns), self.positions)[0])

    def span(self, positions: Shape) -> Shape:
        """Returns the shape of the block of pixels that so many patches cover."""
        return tuple(
            (k - 1) * step + p for k, step, p in zip(positions, self.stride, self.patch, strict=True)
        )

    def wrap(self, x: Array, shape: Shape) -> Array:
        """Extends the image periodically to a larger shape, in which no patch needs to wrap."""
        return jnp.pad(x, [(0, new - old) for new, old in zip(shape, self.image_shape, strict=True)], "wrap")

    def fold(self, extended: Array) -> Array:
        """The adjoint of `wrap`: adds what lies beyond each edge back onto the image."""
        for axis, size in enumerate(self.image_shape):
            length = extended.shape[axis]
            pieces = (
                lax.slice_in_dim(extended, i, min(i + size, length), axis=axis)
                for i in range(0, length, size)
            )
            extended = reduce(jnp.add, (_place(piece, axis, 0, size) for piece in pieces))
        return extended

    def canvas(self, x: Inexact[Array, "*image"], positions: Shape) -> Float[Array, "channel *span"]:
        """Returns the image as real channels, extended to hold so many patches."""
        parts = (x.real, x.imag) if jnp.iscomplexobj(x) else (x,)
        return jnp.stack([self.wrap(part, self.span(positions)) for part in parts])

    def image(self, canvas: Float[Array, "channel *span"]) -> Inexact[Array, "*image"]:
        """The adjoint of `canvas`."""
        return lax.complex(*map(self.fold, canvas)) if len(canvas) == 2 else self.fold(canvas[0])

    def cut(
        self, canvas: Inexact[Array, "channel *span"], positions: Shape, start: Sequence[Any] | None = None
    ) -> Inexact[Array, "channel*n patch"]:
        """Returns so many patches as columns, a channel after a channel. `start` is the first one's index.

        Going one axis at a time takes sum(patch) slices, not prod(patch), which XLA compiles faster.
        Those along the last axis come straight from the canvas: XLA would not vectorise slices of a slice.
        """
        *before, first = start or [0] * canvas.ndim
        lengths = [(count - 1) * step + 1 for count, step in zip(positions, self.stride, strict=True)]
        sizes = len(canvas), *self.span(positions)[:-1], lengths[-1]
        shifts = [lax.dynamic_slice(canvas, (*before, first + i), sizes) for i in range(self.patch[-1])]
        block = lax.optimization_barrier(jnp.stack(shifts, 1))[..., :: self.stride[-1]]
        for axis in reversed(range(-len(self.patch), -1)):
            shifts = [
                lax.slice_in_dim(block, i, i + lengths[axis], self.stride[axis], block.ndim + axis)
                for i in range(self.patch[axis])
            ]
            block = lax.optimization_barrier(jnp.concatenate(shifts, 1))
        return block.reshape(-1, math.prod(positions))

    def paste(
        self, columns: Inexact[Array, "channel*n patch"], positions: Shape
    ) -> Inexact[Array, "channel *span"]:
        """The adjoint of `cut`."""
        block, span = columns.reshape(-1, self.size, *positions), self.span(positions)
        for axis in self.axes:
            shifts = enumerate(jnp.split(block, self.patch[axis], 1))
            block = reduce(
                jnp.add, (_place(part, axis, i, span[axis], self.stride[axis]) for i, part in shifts)
            )
        return block[:, 0]


def _place(part: Array, axis: int, start: int, length: int, step: int = 1) -> Array:
    """Returns zeros of this length along the axis, with `part` at start, start + step, ..."""
    padding = [(0, 0, 0)] * part.ndim
    padding[axis] = (start, length - start - (part.shape[axis] - 1) * step - 1, step - 1)
    return lax.pad(part, jnp.zeros((), part.dtype), padding)


def _whole_numbers(name: str, value: int | Sequence[int], repeat: int) -> Shape:
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iu" or numbers.ndim > 1 or (numbers < 1).any():
        raise ValueError(f"{name} must be a positive whole number, or one per axis; got {value!r}")
    return tuple(np.broadcast_to(numbers, numbers.shape or repeat).tolist())
