"""The non-local model: patches that look alike, stacked, make a matrix of low rank."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import total
from jaxbcs._pytree import Pytree
from jaxbcs.kernel import choice
from jaxbcs.operators.protocol import Diagonal
from jaxbcs.patches import native
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.patches.groups import Groups
from jaxbcs.priors.phase import smooth_phase
from jaxbcs.priors.protocol import Image, Quadratic, Scalar
from jaxbcs.priors.shrinkage import shrink


class GroupCodes(Pytree):
    """The groups and their low-rank fits, which stand in for B. The fits are kept only as their sum.

    Attributes:
        phase: The image's smooth phase. With it taken off, the real part holds nearly all the anatomy.
    """

    source: Image
    groups: Groups
    phase: Image
    synthesis: Image
    ranks: Int[Array, "*positions"]
    error: Scalar
    penalty: Scalar
    threshold: Scalar

    W = labels = None

    def nonzeros(self) -> Int[Array, "*positions"]:
        return self.ranks

    def dense(self) -> Inexact[Array, "n N*member"]:
        """Returns the fitted patches, without the phase, a group after a group."""
        _, fits = self.groups.map(
            lambda *group: (_fit(self.threshold, *group)[0],) * 2, self.source * self.phase.conj()
        )
        return fits.reshape(-1, fits.shape[-1]).T


@dataclass(frozen=True)
class LowRankGroups:
    """The weighted distance of each group of patches from its fit, plus the penalty of `shrinkage.py`.

    The groups, their weights and the phase come from the first image, and are part of the objective.
    """

    grid: PatchGrid
    eta: Scalar
    group: int
    radius: int
    axis: str | None

    def start(self, x: Image, W: Array | None) -> GroupCodes:
        if W is not None:
            raise ValueError("W cannot be given to NonLocal, which has no transform: start it from x alone")
        phase = smooth_phase(x, self.grid.axes)
        return self._code(x, Groups.find(self.grid, x * phase.conj(), self.group, self.radius), phase)

    def update_transform(self, codes: GroupCodes, x: Image) -> None:
        return None

    def code(self, W: None, x: Image, previous: GroupCodes, iteration: Int[Array, ""]) -> GroupCodes:
        return self._code(x, previous.groups, previous.phase)

    def quadratic(self, codes: GroupCodes) -> Quadratic:
        G = Diagonal(codes.groups.coverage)
        return Quadratic(G, G, codes.synthesis, codes.source, codes.error)

    def penalties(self, codes: GroupCodes) -> tuple[Scalar, Scalar]:
        return jnp.zeros_like(codes.penalty), codes.penalty

    def _code(self, x: Image, groups: Groups, phase: Image) -> GroupCodes:
        synthesis, (ranks, *terms) = _fit_all(self.eta, groups, x * phase.conj())
        error, penalty = (total(term.sum(), self.axis) for term in terms)
        return GroupCodes(x, groups, phase, synthesis * phase, ranks, error, penalty, self.eta)


def _fit_all(eta: Scalar, groups: Groups, x: Image) -> tuple[Image, Any]:
    """Returns the weighted sum of the fits, and each group's rank, error and penalty."""
    if groups.weights.shape[-1] > native.LARGEST_EIGH or native.obstacle(x.dtype, math.prod(groups.patch)):
        return _fit_on_xla(eta, groups, x)
    return choice.run(_fit_on_kernel, _fit_on_xla, eta, groups, x)


@jax.jit
def _fit_on_kernel(eta: Scalar, groups: Groups, x: Image) -> tuple[Image, Any]:
    canvas, starts, offsets, fold = groups.laid_out(x)
    sums, *figures = native.fit_groups(canvas, starts, offsets, groups.weights.reshape(starts.shape), eta)
    return fold(sums), tuple(figure.reshape(groups.weights.shape[:-1]) for figure in figures)


@jax.jit
def _fit_on_xla(eta: Scalar, groups: Groups, x: Image) -> tuple[Image, Any]:
    return groups.map(partial(_fit, eta), x)


def _fit(
    eta: Scalar, patches: Inexact[Array, "group member n"], weights: Float[Array, "group member"]
) -> tuple[Array, Any]:
    """Fits each group by its mean plus a low-rank matrix, in the real and the imaginary part apart."""
    parts = jnp.stack([patches.real, patches.imag]) if jnp.iscomplexobj(patches) else patches[None]
    weights = weights[None, :, :, None]
    mean = (weights * parts).sum(2, keepdims=True) / weights.sum(2, keepdims=True)
    low = shrink(jnp.sqrt(weights) * (parts - mean), eta * jnp.sqrt(weights.mean((2, 3))))
    fits = mean + low.fit * lax.rsqrt(weights)
    figures = low.rank.sum(0, dtype=jnp.int32), low.error.sum(0), low.penalty.sum(0)
    return lax.complex(*fits) if len(fits) == 2 else fits[0], figures
