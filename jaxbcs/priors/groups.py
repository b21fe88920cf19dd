"""The non-local model: patches that look alike, stacked, make a matrix of low rank."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import total
from jaxbcs._pytree import Pytree, static
from jaxbcs.operators.protocol import Diagonal
from jaxbcs.patches.grid import PatchGrid, Shape
from jaxbcs.patches.matching import match_patches
from jaxbcs.priors.protocol import Image, Quadratic, Scalar
from jaxbcs.priors.shrinkage import LowRank, shrink

GROUPS_AT_ONCE = 1024

Shifts = Int[Array, "*positions member"]
"""Where each member of a group starts, in flat pixels from the group's own patch."""


class GroupCodes(Pytree):
    """The groups and their low-rank fits, which stand in for B. The fits are kept only as their sum."""

    source: Image
    shifts: Shifts
    synthesis: Image
    ranks: Int[Array, "*positions"]
    error: Scalar
    penalty: Scalar
    threshold: Scalar
    patch: Shape = static()
    stride: Shape = static()

    W = labels = None

    def nonzeros(self) -> Int[Array, "*positions"]:
        return self.ranks

    def dense(self) -> Inexact[Array, "n N*member"]:
        groups = _Groups(PatchGrid(self.source.shape, self.patch, self.stride), self.shifts)
        fits = shrink(groups.canvas(self.source)[groups.pixels(groups.starts)], self.threshold).fit
        return fits.reshape(-1, groups.grid.size).T


@dataclass(frozen=True)
class LowRankGroups:
    """sum_g ||R_g x - L_g||^2 + penalty(L_g), over the fits L_g and the groups R_g of patches."""

    grid: PatchGrid
    eta: Scalar
    group: int
    radius: int
    rematch: Int[Array, ""]
    axis: str | None

    def start(self, x: Image, W: Array | None) -> GroupCodes:
        if W is not None:
            raise ValueError("W cannot be given to NonLocal, which has no transform: start it from x alone")
        return self._fit(x, self._match(x))

    def update_transform(self, codes: GroupCodes, x: Image) -> None:
        return None

    def code(self, W: None, x: Image, previous: GroupCodes, iteration: Int[Array, ""]) -> GroupCodes:
        def regroup() -> Shifts:
            """A group takes its new members only if they fit better, so the objective cannot rise."""
            old, new = previous.shifts, self._match(x)
            old_cost, new_cost = lax.map(lambda shifts: self._costs(lax.stop_gradient(x), shifts), jnp.stack([old, new]))
            return jnp.where((new_cost < old_cost)[..., None], new, old)

        return self._fit(x, lax.cond((iteration + 1) % self.rematch == 0, regroup, lambda: previous.shifts))

    def quadratic(self, codes: GroupCodes) -> Quadratic:
        groups = _Groups(self.grid, codes.shifts)
        G = Diagonal(groups.coverage().astype(codes.error.dtype))
        return Quadratic(G, G, codes.synthesis, codes.source, codes.error)

    def penalties(self, codes: GroupCodes) -> tuple[Scalar, Scalar]:
        return jnp.zeros_like(codes.penalty), codes.penalty

    def _match(self, x: Image) -> Shifts:
        starts = match_patches(self.grid, x, self.group, self.radius).astype(jnp.int32)
        return (starts - starts[:, :1]).reshape(*self.grid.positions, -1)

    def _costs(self, x: Image, shifts: Shifts) -> Float[Array, "*positions"]:
        _, fits = _Groups(self.grid, shifts).sweep(x, lambda patches: shrink(patches, self.eta), add=False)
        return fits.error + fits.penalty

    def _fit(self, x: Image, shifts: Shifts) -> GroupCodes:
        synthesis, fits = _Groups(self.grid, shifts).sweep(x, lambda patches: shrink(patches, self.eta), add=True)
        sums = total(fits.error.sum(), self.axis), total(fits.penalty.sum(), self.axis)
        return GroupCodes(x, shifts, synthesis, fits.rank, *sums, self.eta, self.grid.patch, self.grid.stride)


class _Groups:
    """Reads groups from an image and adds them back, a batch at a time."""

    def __init__(self, grid: PatchGrid, shifts: Shifts):
        self.grid = grid
        self.span = PatchGrid(grid.image_shape, grid.patch).span(grid.image_shape)
        own = np.arange(math.prod(grid.image_shape), dtype=np.int32).reshape(grid.image_shape)
        own = own[tuple(slice(None, None, step) for step in grid.stride)]
        where = jnp.unravel_index((own[..., None] + shifts).reshape(grid.count, -1), grid.image_shape)
        self.starts = jnp.ravel_multi_index(where, self.span, mode="clip")  # in the canvas

    def canvas(self, x: Image) -> Inexact[Array, " pixel"]:
        return self.grid.wrap(x, self.span).ravel()

    def pixels(self, starts: Int[Array, "group member"]) -> Int[Array, "group member n"]:
        offsets = np.ravel_multi_index(np.indices(self.grid.patch).reshape(len(self.span), -1), self.span)
        return starts[..., None] + offsets.astype(np.int32)[None, None]

    def coverage(self) -> Float[Array, "*image"]:
        """Returns how many members of all groups hold each pixel."""
        counts = jnp.zeros(math.prod(self.span), jnp.float32).at[self.starts].add(1).reshape(self.span)
        for axis in self.grid.axes:
            counts = sum(jnp.roll(counts, shift, axis) for shift in range(self.grid.patch[axis]))
        return self.grid.fold(counts)

    def sweep(self, x: Image, fit: Callable[[Array], LowRank], add: bool) -> tuple[Any, LowRank]:
        """Fits every group. Returns the fits added up in their places, if asked, and their figures."""
        canvas, count = self.canvas(x), self.grid.count
        batches = math.ceil(count / GROUPS_AT_ONCE)
        beyond = [(0, -count % batches), (0, 0)]  # spare groups lie outside the canvas, and add nothing
        starts = jnp.pad(self.starts, beyond, constant_values=canvas.size).reshape(batches, -1, self.starts.shape[1])

        @jax.checkpoint
        def body(sums: Array, starts: Array) -> tuple[Array, LowRank]:
            pixels = self.pixels(starts)
            fitted = fit(canvas.at[pixels].get(mode="clip"))
            return sums.at[pixels].add(fitted.fit, mode="drop") if add else sums, fitted._replace(fit=None)

        sums, figures = lax.scan(body, jnp.zeros_like(canvas), starts)
        figures = jax.tree.map(lambda values: values.ravel()[:count].reshape(self.grid.positions), figures)
        return self.grid.fold(sums.reshape(self.span)), figures
