"""Whatever a user gives as an array, as plain NumPy numbers."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from jaxbcs._foreign import to_numpy

PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
SMALLEST, LARGEST = 1e-31, 1e30  # for a peak: beyond these, details or sums leave single precision


def plain(array: Any) -> np.ndarray:
    """Returns a NumPy array, which is complex if the given one holds records of real and imaginary."""
    values = to_numpy(array)
    if values.dtype.names in PART_NAMES:
        return joined(*(values[name] for name in values.dtype.names))
    return values


def numbers(argument: str, array: Any) -> np.ndarray:
    """Returns an argument as an array of at least one number."""
    values = plain(array)
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{argument} must be an array of numbers, not of {values.dtype}")
    if not values.size:
        raise ValueError(f"{argument} is empty: it has shape {values.shape}")
    return values


def finite(argument: str, array: Any) -> np.ndarray:
    """Returns an argument as an array of finite numbers."""
    values = numbers(argument, array)
    if not np.isfinite(values).all():
        raise ValueError(f"{argument} has NaN or infinite values")
    return values


def check_range(argument: str, peak: float, dtype: DTypeLike = np.complex64) -> None:
    """Refuses values that would become infinite or zero in the precision that this type is solved in."""
    if peak == 0 or SMALLEST <= peak <= LARGEST:
        return
    import jax

    double = jax.dtypes.canonicalize_dtype(dtype) == np.complex128
    if not (double and SMALLEST**4 <= float(peak) <= LARGEST**4):
        fate = "overflow: scale it down" if peak > 1 else "underflow: scale it up"
        precision = "double" if double else "single"
        raise ValueError(f"{argument} peaks at {peak:.2g}, so {precision} precision would {fate}")


def in_precision(argument: str, values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Returns the values in this complex type, which must be able to hold the finite ones."""
    check_range(argument, float(np.abs(values).max(where=np.isfinite(values), initial=0)), dtype)
    return values.astype(dtype, copy=False)


def boolean(mask: Any) -> np.ndarray:
    """Returns a mask of any two values, one of them 0, as true and false."""
    values = finite("mask", mask)
    if values.dtype == bool:
        return values
    chosen = values != 0
    if chosen.any() and (chosen & (values != values.flat[chosen.argmax()])).any():
        raise ValueError("mask must hold only 0 and 1, but it has other values: is it a probability density?")
    return chosen


def parts_axis(values: np.ndarray) -> int | None:
    """Returns the axis on which a real array may hold real and imaginary parts."""
    pairs = [axis for axis, length in enumerate(values.shape) if length == 2]
    if values.dtype.kind not in "if" or not pairs:
        return None
    if len(pairs) > 1 and pairs[-1] != values.ndim - 1:
        raise ValueError(
            f"the real array {values.shape} has several axes that could hold real and imaginary parts: "
            "make it complex"
        )
    return pairs[-1]


def as_complex(values: np.ndarray, axis: int) -> np.ndarray:
    """Returns the complex array whose real and imaginary parts lie along an axis."""
    return joined(*np.moveaxis(values, axis, 0))


def without_parts(role: str, array: np.ndarray, axis: int, ndim: int) -> np.ndarray:
    """Returns the mask or the maps of k-space that lost an axis of parts, and has `ndim` axes left.

    The axis is counted from the end. They lose it too, if they have it.
    """
    if role == "mask":
        return array.take(0, axis) if array.ndim > ndim and array.shape[axis] <= 2 else array
    has_parts = not np.iscomplexobj(array) and array.ndim >= -axis and array.shape[axis] == 2
    return as_complex(array, axis) if has_parts else array


def joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Returns real + i imaginary, in double precision only if they are, and with no array in between."""
    values = np.empty_like(real, np.complex128 if real.dtype == np.float64 else np.complex64)
    values.real, values.imag = real, imaginary
    return values
