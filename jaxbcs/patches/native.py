"""The hot loops on the C++ kernel, through `jax.ffi`. `loops.py` says what each computes."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import ShapeDtypeStruct
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Inexact, Int

from jaxbcs.kernel import choice
from jaxbcs.patches.codes import WORD, Codes, Coefficients, Support
from jaxbcs.patches.grid import PatchGrid

LARGEST_PATCH = 256  # kMaxPatch in the kernel
LARGEST_EIGH = 32  # kMaxEigen
LANES = 16  # the largest kLanes

_SCALAR = ShapeDtypeStruct((), np.float32)


def obstacle(dtype: DTypeLike, patch_size: int) -> str | None:
    """Returns why the kernel cannot serve such patches, or None if it can. The first call builds it."""
    if patch_size > LARGEST_PATCH:
        return f"the kernel is for patches of up to {LARGEST_PATCH} pixels"
    return choice.obstacle(dtype)


def keep_above(Z: Coefficients, floor: Float[Array, "*#positions"]) -> tuple[Support, Array]:
    return _call("keep_above", (_support(Z.grid), _SCALAR), Z, _per_patch(floor, Z.grid))


def keep_largest(Z: Coefficients, count: Array, hint: Array) -> tuple[Support, Array, Array]:
    del hint  # a sample of the patches brackets the threshold
    return _call("keep_largest", (_support(Z.grid), _SCALAR, _SCALAR), Z, count)


def cluster(Z: Coefficients, floor: Float[Array, "*#positions"]) -> Int[Array, "*positions"]:
    return _call("cluster", [ShapeDtypeStruct(Z.grid.positions, np.int32)], Z, _per_patch(floor, Z.grid))[0]


def synthesize(B: Codes) -> Inexact[Array, "*image"]:
    return _call("synthesize", [_like(B.Z.source)], B.Z, B.support, canvases=2)[0]


def cross(B: Codes, x: Inexact[Array, "*image"]) -> Inexact[Array, "cluster n n"]:
    return _call("cross", [_like(B.Z.W)], B.Z, B.support, x.astype(B.Z.source.dtype), canvases=2)[0]


def serves_eigh(matrices: Array) -> bool:
    """Whether `eigh` takes these: small real matrices in single precision."""
    small = matrices.dtype == np.float32 and matrices.shape[-1] <= LARGEST_EIGH
    return small and obstacle(matrices.dtype, 1) is None


def eigh(matrices: Float[Array, "... m m"]) -> tuple[Float[Array, "... m m"], Float[Array, "... m"]]:
    """Returns the eigenvectors and eigenvalues of symmetric matrices, unsorted."""
    results = _like(matrices), ShapeDtypeStruct(matrices.shape[:-1], np.float32)
    return tuple(jax.ffi.ffi_call("jaxbcs_eigh", results, vmap_method="expand_dims")(matrices))  # type: ignore[return-value]


def polar(matrices: Inexact[Array, "... n n"]) -> Inexact[Array, "... n n"]:
    """Returns the nearest unitary matrices."""
    return jax.ffi.ffi_call("jaxbcs_polar", _like(matrices), vmap_method="expand_dims")(matrices)


def fit_groups(
    canvas: Inexact[Array, " pixel"],
    starts: Int[Array, "group member"],
    offsets: Int[np.ndarray, " n"],
    weights: Float[Array, "group member"],
    eta: Float[Array, ""],
) -> Any:
    """Returns the weighted sum of the groups' low-rank fits, and each group's rank, error and penalty."""
    figures = (ShapeDtypeStruct(starts.shape[:1], dtype) for dtype in (np.int32, np.float32, np.float32))
    results = _like(canvas), *figures
    call = jax.ffi.ffi_call("jaxbcs_fit_groups", results, vmap_method="sequential")
    return call(canvas, starts, offsets, weights.astype(np.float32), eta.astype(np.float32))


def match(
    guide: Float[Array, " entry"], origins: np.ndarray, offsets: np.ndarray, shifts: np.ndarray, group: int
) -> Int[Array, "N group"]:
    """Returns which shifts bring each patch nearest to itself. All positions count entries of the guide."""
    result = ShapeDtypeStruct((len(origins), group), np.int32)
    places = (jnp.asarray(part, np.int32) for part in (origins, offsets, shifts))
    call = jax.ffi.ffi_call("jaxbcs_match", result, vmap_method="sequential")
    return call(jnp.pad(guide, (0, LANES)), *places)


def _call(name: str, results: Any, Z: Coefficients, *arguments: Array, canvases: int = 1) -> Any:
    """The kernel makes its own canvases, in room that XLA lends it. XLA's are slow to compile and run."""
    grid, channels = Z.grid, 1 + jnp.iscomplexobj(Z.source)
    room = ShapeDtypeStruct((canvases, channels, *grid.span(grid.positions)), np.float32)
    _, *values = jax.ffi.ffi_call(f"jaxbcs_{name}", (room, *results), vmap_method="sequential")(
        Z.source,
        Z.W,
        jnp.zeros(1, jnp.int32) if Z.labels is None else Z.labels,
        *arguments,
        positions=np.array(grid.positions, np.int64),
        patch=np.array(grid.patch, np.int64),
        stride=np.array(grid.stride, np.int64),
    )
    return tuple(values)


def _like(array: Array) -> ShapeDtypeStruct:
    return ShapeDtypeStruct(array.shape, array.dtype)


def _support(grid: PatchGrid) -> ShapeDtypeStruct:
    return ShapeDtypeStruct((*grid.positions, math.ceil(grid.size / WORD)), np.uint32)


def _per_patch(floor: Array, grid: PatchGrid) -> Array:
    return floor if floor.size == 1 else jnp.broadcast_to(floor, grid.positions)
