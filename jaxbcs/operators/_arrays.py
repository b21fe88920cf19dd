"""Checking an operator's arrays, and meeting them with data of any precision."""

import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxbcs._foreign import to_numpy
from jaxbcs._pytree import concrete

Shape = tuple[int, ...]


def as_array(value: Any) -> Any:
    """Returns a JAX array as it is, and anything else as a NumPy array, a torch tensor included."""
    return value if isinstance(value, jax.Array) else to_numpy(value)


def finite(name: str, value: ArrayLike) -> Any:
    """Returns an argument as an array of finite numbers. NumPy stays NumPy, and keeps its precision."""
    array = as_array(value)
    if not (jnp.issubdtype(array.dtype, jnp.number) or array.dtype == bool):
        raise ValueError(f"{name} must be an array of numbers, not of {array.dtype}")
    if not array.ndim or not array.size:
        raise ValueError(f"{name} must have at least one axis and one entry, but has shape {array.shape}")
    if (values := concrete(array)) is not None and not np.isfinite(values).all():
        raise ValueError(f"{name} has NaN or infinite entries")
    return array


def nonzero(name: str, value: ArrayLike) -> Any:
    """Returns an argument as an array of finite numbers, not all zero."""
    array = finite(name, value)
    if (values := concrete(array)) is not None and not values.any():
        raise ValueError(f"{name} is empty (zero everywhere), so nothing would be measured")
    return array


def sampling_mask(value: ArrayLike) -> Any:
    """Returns a mask of booleans, or of real weights."""
    mask = nonzero("mask", value)
    if jnp.iscomplexobj(mask):
        raise ValueError(f"mask must be boolean or real, not {mask.dtype}: was k-space given in its place?")
    return mask


def lengths(name: str, value: Sequence[int]) -> Shape:
    """Returns an argument as a shape."""
    sizes = np.asarray(value)
    if sizes.ndim != 1 or sizes.dtype.kind not in "iu" or (sizes < 1).any():
        raise ValueError(f"{name} must be a sequence of positive whole numbers, not {value!r}")
    return tuple(map(operator.index, sizes))


def inexact(value: ArrayLike) -> Array:
    """Returns data as a floating-point JAX array."""
    array = jnp.asarray(value if isinstance(value, list | tuple) else as_array(value))
    return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(jnp.float32)


def as_complex(value: ArrayLike) -> Array:
    """Returns data as a complex JAX array of the same precision."""
    array = inexact(value)
    return array.astype(np.result_type(array.dtype, np.complex64))


def like(leaf: ArrayLike, data: Array) -> Array:
    """Returns an operator's array in the precision of the data. It stays real if it is."""
    real = jnp.finfo(data.dtype).dtype
    return jnp.asarray(leaf, np.result_type(real, np.complex64) if jnp.iscomplexobj(leaf) else real)


def random_like(rng: np.random.Generator, template: Any) -> np.ndarray:
    """Returns Gaussian noise of a template's shape and type. Its real part does not depend on the type."""
    real, imaginary = rng.standard_normal((2, *template.shape))
    return np.asarray(real + 1j * imaginary if jnp.iscomplexobj(template) else real, template.dtype)


def weighted(mask: Array, data: Array) -> Array:
    """Returns mask * data, and zero outside the mask whatever the data hold there."""
    selected = jnp.where(mask != 0, data, 0)
    return selected if mask.dtype == bool else like(mask, data) * selected


def restricted(mask: Array, keep: Array) -> Array:
    """Returns the mask, cleared where `keep` is false."""
    return mask & keep if mask.dtype == bool else mask * keep


def check_shape(name: str, data: Array, shape: Shape) -> None:
    """Raises unless the data have this very shape."""
    if data.shape != shape:
        raise ValueError(f"{name} has shape {data.shape}, but the operator needs {shape}")


def check_real(x: Array) -> None:
    """Raises if an operator for real images is given a complex one."""
    if jnp.iscomplexobj(x):
        raise ValueError(
            "x is complex, but the operator is for real images. To keep a combined operator's image "
            "real, use op @ jaxbcs.as_operator(lambda x: x, image_shape, real=True)"
        )


def check_broadcasts(leaf_name: str, leaf_shape: Shape, name: str, shape: Shape) -> None:
    """Raises unless an operator's array broadcasts to the data's shape."""
    pairs = zip(leaf_shape[::-1], shape[::-1], strict=False)
    if len(leaf_shape) > len(shape) or any(own not in (1, size) for own, size in pairs):
        raise ValueError(f"{name} has shape {shape}, which does not match {leaf_name} of shape {leaf_shape}")
