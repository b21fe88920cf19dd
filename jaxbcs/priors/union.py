"""A union of learned transforms, of which each patch takes the one that sparsifies it best."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxbcs._sharding import when
from jaxbcs.patches import loops
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.coding import KeepAbove, PatchCodes
from jaxbcs.priors.learned import LearnedTransform
from jaxbcs.priors.protocol import Image
from jaxbcs.priors.spectra import Matrix


@dataclass(frozen=True)
class TransformUnion(LearnedTransform):
    """sum_j ||W_k(j) P_j x - b_j||^2 + eta^2 ||b_j||_0, over unitary W_k and the labels k(j)."""

    coding: KeepAbove
    clusters: int
    recluster: Int[Array, ""]

    def start(self, x: Image, W: Matrix | None) -> PatchCodes:
        Z = self._coefficients(self._first_transform(x, W, (self.clusters,)), x, None)
        distinct = W is not None and W.ndim == 3
        labels = (
            loops.cluster(Z, self.coding.eta) if distinct else _edge_directions(self.grid, x, self.clusters)
        )
        return self.coding.code(Z._replace(labels=labels), self.coding.eta, self.axis)

    def code(self, W: Matrix, x: Image, previous: PatchCodes, iteration: Int[Array, ""]) -> PatchCodes:
        Z = self._coefficients(W, x, previous.labels)
        due = (iteration + 1) % self.recluster == 0
        labels = when(due, lambda: loops.cluster(Z, self.coding.eta), previous.labels)
        return self.coding.code(Z._replace(labels=labels), previous.threshold, self.axis)


def _edge_directions(grid: PatchGrid, x: Image, bins: int) -> Int[Array, "*positions"]:
    """Bins the patches by the direction of their structure tensor in the last two axes."""
    magnitude = abs(lax.stop_gradient(x))
    down, across = (
        jnp.roll(magnitude, -1, axis) - jnp.roll(magnitude, 1, axis) for axis in (-min(x.ndim, 2), -1)
    )
    doubled = grid.wrap(lax.complex(across, down) ** 2, grid.span(grid.positions))
    cos, sin = (
        lax.reduce_window(part, 0.0, lax.add, grid.patch, grid.stride, "VALID")
        for part in (doubled.real, doubled.imag)
    )
    return jnp.round(jnp.arctan2(sin, cos) / (2 * jnp.pi) * bins).astype(jnp.int32) % bins
