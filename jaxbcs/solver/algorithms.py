"""The algorithms: each is a prior and its weights, for the one `init`, `step` and `solve`."""

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxbcs._algebra import total
from jaxbcs._pytree import Pytree, concrete, static
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.coding import KeepAbove, KeepLargest
from jaxbcs.priors.learned import LearnedTransform
from jaxbcs.priors.low_rank import LowRankGroups
from jaxbcs.priors.phase import Split
from jaxbcs.priors.plug_in import Plugged
from jaxbcs.priors.protocol import Image, Prior
from jaxbcs.priors.soft import SoftThreshold
from jaxbcs.priors.transforms import Unitary, WellConditioned
from jaxbcs.priors.union import TransformUnion
from jaxbcs.solver import schedule

Weight = Any
"""A number, an array, or an optax schedule."""

_POSITIVE = ("positive and finite", lambda v: (v > 0) & np.isfinite(v))
_WHOLE = ("a whole number from 1 up", lambda v: (v >= 1) & (v % 1 == 0))
_RANGES: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "sparsity": ("in (0, 1]: it is the fraction of the coefficients to keep", lambda v: (v > 0) & (v <= 1)),
    "eta": ("finite and not negative", lambda v: (v >= 0) & np.isfinite(v)),
    "momentum": ("in [0, 1)", lambda v: (v >= 0) & (v < 1)),
    "C": ("positive, or None for no bound", lambda v: v > 0),
    "nu": _POSITIVE,
    "lambda0": _POSITIVE,
} | dict.fromkeys(("inner", "cg_iterations", "clusters", "recluster", "group", "radius"), _WHOLE)


class Algorithm(Pytree):
    """The settings that every algorithm has. Each minimises, subject to ||x|| <= C,

        nu ||A x - y||^2 + sum_j ||W P_j x - b_j||^2 + (its terms for W and B).

    Weights are leaves of the pytree: changing one does not recompile.

    Attributes:
        patch: The patch's extent along the last axes of the image.
        stride: The step between patches.
        nu: The weight of the data. By default it is the paper's 1e6 for `Fourier` and `Mask`, and
            otherwise 7 n over a typical eigenvalue of A^H A, which is safe for noisy data.
        C: The bound on the image's norm, if any.
        inner: Alternations between W and B in each iteration: the paper's M-hat.
        learn: False keeps W as it starts.
        momentum: If given, x + momentum (x - previous x) is coded instead of x. A step that would
            raise the objective is dropped, and the next is a plain one.
        cg_iterations: The most conjugate gradient iterations in an image update with no closed form.
        split: For a complex image: takes off the smooth phase that it starts with, and codes the real and
            the imaginary part apart, with a real W. `NonLocal` always does so.
        bounds: For a real image: the least and the greatest value of the denoised image, which the image
            update draws x towards. The objective then need not fall at every step.
    """

    _: KW_ONLY
    patch: int | tuple[int, ...] = static(default=(6, 6))
    stride: int | tuple[int, ...] = static(default=1)
    nu: Weight = None
    C: Weight | None = None
    inner: int = static(default=1)
    learn: bool = static(default=True)
    momentum: Weight | None = None
    cg_iterations: int = 200
    split: bool = static(default=False)
    bounds: tuple[Weight, Weight] | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if field.metadata.get("static"):
                value = tuple(value) if np.ndim(value) else value
            elif callable(value):
                value = value if isinstance(value, Pytree) else schedule.Function(value)
            elif isinstance(value, int | float | np.generic | list):
                value = np.asarray(value, float)  # one type, so that 1 and 1.0 share a compilation
            self._set(**{field.name: value})
        self.check()

    def check(self) -> None:
        """Raises ValueError for a setting out of its range. Traced values cannot be checked."""
        for name, (wanted, holds) in _RANGES.items():
            value = getattr(self, name, schedule.Function)
            if isinstance(value, schedule.Table):
                value = value.values
            elif callable(value) or (value is None and name in ("nu", "C", "momentum")):
                continue
            elif np.ndim(value) and name != "eta":
                raise ValueError(f"{name} must be one number or a schedule; got shape {np.shape(value)}")
            if (known := concrete(value)) is not None and not (
                known.dtype.kind in "fiu" and holds(known).all()
            ):
                shown = known[~holds(known)].flat[0] if known.dtype.kind in "fiu" else value
                raise ValueError(f"{name} must be {wanted}; got {shown}")

    def at(self, iteration: ArrayLike, like: Array) -> "Algorithm":
        """Returns the settings of one iteration, as numbers in the precision of `like`."""
        now = schedule.evaluate(self, jnp.asarray(iteration))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, like.real.dtype), now)

    def prior(self, x: Image, axis: str | None) -> Prior:
        """Returns the model for an image like x, which may be one device's share along a mesh axis."""
        grid = self._grid(x, axis)
        if self.split and jnp.iscomplexobj(x):
            return Split.around(partial(self._model, axis=axis), grid)
        return self._model(grid, axis)

    def _model(self, grid: PatchGrid, axis: str | None) -> Prior:
        raise NotImplementedError

    def _grid(self, x: Image, axis: str | None) -> PatchGrid:
        grid = PatchGrid(x.shape, self.patch, self.stride)
        if axis is not None and grid.patch[0] > 1:
            raise ValueError(
                f"patch {self.patch} spans the slices, which lie on different devices: use a 2-D patch"
            )
        if grid.size * grid.count * (1 if axis is None else jax.lax.axis_size(axis)) >= 2**31 - 1:
            raise ValueError(
                f"an image of shape {x.shape} has 2^31 coefficients or more with patch {self.patch}: "
                "use a smaller patch, a larger stride, or fewer slices at a time"
            )
        return grid


def _keep_above(eta: Array, grid: PatchGrid) -> KeepAbove:
    if eta.shape == (grid.count,):
        return KeepAbove(eta.reshape(grid.positions))
    if eta.shape != grid.positions[len(grid.positions) - eta.ndim :]:
        raise ValueError(f"eta has shape {eta.shape}: give one number, or one per patch, {grid.positions}")
    return KeepAbove(eta)


def _well_conditioned(lambda0: Array, grid: PatchGrid, axis: str | None) -> WellConditioned:
    return WellConditioned(lambda0 * total(jnp.int32(grid.count), axis))


class A1(Algorithm):
    """The paper's P1: the penalty lambda0 N Q(W), and the constraint ||B||_0 <= sparsity n N.

    Q(W) = ||W||_F^2 / 2 - log |det W| keeps W well conditioned. There are N patches of n pixels.
    `Algorithm` has the other settings.

    >>> alg = A1(sparsity=0.055, patch=(6, 6))
    """

    sparsity: Weight
    _: KW_ONLY
    lambda0: Weight = 0.2

    def _model(self, grid: PatchGrid, axis: str | None) -> Prior:
        return LearnedTransform(
            grid, KeepLargest(self.sparsity), _well_conditioned(self.lambda0, grid, axis), axis
        )


class A2(Algorithm):
    """The paper's P2: the constraints W^H W = I and ||B||_0 <= sparsity n N."""

    sparsity: Weight

    def _model(self, grid: PatchGrid, axis: str | None) -> Prior:
        return LearnedTransform(grid, KeepLargest(self.sparsity), Unitary(), axis)


class A3(Algorithm):
    """The paper's P3: the penalties lambda0 N Q(W) and eta^2 ||B||_0. `eta` may be one per patch."""

    eta: Weight
    _: KW_ONLY
    lambda0: Weight = 0.2

    def _model(self, grid: PatchGrid, axis: str | None) -> Prior:
        return LearnedTransform(
            grid, _keep_above(self.eta, grid), _well_conditioned(self.lambda0, grid, axis), axis
        )


class A4(Algorithm):
    """The paper's P4: the constraint W^H W = I, and the penalty eta^2 ||B||_0.

    Attributes:
        soft: Whether the penalty is 2 eta ||B||_1 instead. Coefficients then shrink by eta, so the image
            has a derivative by it. B is held in full, which takes n times the image's memory.
    """

    eta: Weight
    _: KW_ONLY
    soft: bool = static(default=False)

    def _model(self, grid: PatchGrid, axis: str | None) -> Prior:
        if self.soft:
            return SoftThreshold(grid, _keep_above(self.eta, grid).eta, axis)
        return LearnedTransform(grid, _keep_above(self.eta, grid), Unitary(), axis)


class Union(Algorithm):
    """P4 with several unitary transforms, of which each patch takes one (Ravishankar and Bresler's UNITE).

    Attributes:
        eta: The threshold.
        clusters: The number of transforms. `state.W` is (clusters, n, n).
        recluster: Patches choose again once in so many iterations, which costs `clusters` analyses.
    """

    eta: Weight
    _: KW_ONLY
    clusters: int = static(default=12)
    recluster: int = 1

    def _model(self, grid: PatchGrid, axis: str | None) -> Prior:
        every = jnp.asarray(self.recluster, jnp.int32)
        return TransformUnion(grid, _keep_above(self.eta, grid), Unitary(), axis, self.clusters, every)


class NonLocal(Algorithm):
    """Groups of similar patches, each fitted by its mean plus a matrix of low rank.

    The patch terms are sum_g ||R_g x - L_g||^2 + eta^2 sum phi(singular values of L_g less its mean,
    over eta), where R_g stacks the patches of group g and phi grows as a logarithm. There is no W.
    `init` finds the groups, so give it a good image, and call it again to find them afresh.

    Attributes:
        eta: Singular values below it are dropped.
        group: The number of patches in a group. One group starts at each patch of the grid.
        radius: How far away, in pixels, its members may be.
    """

    eta: Weight
    _: KW_ONLY
    stride: int | tuple[int, ...] = static(default=4)
    group: int = static(default=16)
    radius: int = static(default=10)

    def prior(self, x: Image, axis: str | None) -> Prior:
        if self.eta.ndim:
            raise ValueError(f"eta has shape {self.eta.shape}, but NonLocal takes one number")
        return LowRankGroups(self._grid(x, axis), self.eta, self.group, self.radius, axis)


class PlugIn(Algorithm):
    """Plug-and-play by half-quadratic splitting: ||x - denoised x||^2 takes the place of the patch terms.

    Attributes:
        eta: The deviation of the noise that the denoiser is told of.
    """

    eta: Weight
    plug: Any = None

    def at(self, iteration: ArrayLike, like: Array) -> Algorithm:
        return Algorithm.at(self._replace(plug=None), iteration, like)._replace(plug=self.plug)

    def prior(self, x: Image, axis: str | None) -> Prior:
        return Plugged(self.plug, self.eta)
