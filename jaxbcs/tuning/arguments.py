"""Checks of what `recover` is given, so that bad input gets an error before anything is compiled."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxbcs._pytree import concrete
from jaxbcs.data_terms import DataTerm, Gaussian, Poisson
from jaxbcs.operators._arrays import check_broadcasts, inexact
from jaxbcs.operators.wrappers.classes import as_pytree
from jaxbcs.solver.api import check_shapes, checked
from jaxbcs.solver.problem import check_finite
from jaxbcs.tuning.descent import STEPS, Choice
from jaxbcs.tuning.task import Hints

PRESETS = ("paper", "auto", "best")


def check_preset(preset: str, tuning: dict[str, Any]) -> None:
    """Raises ValueError for an unknown preset, or for "paper" with any of the arguments that tune."""
    if preset not in PRESETS:
        raise ValueError(f"preset must be one of {', '.join(PRESETS)}; got {preset!r}")
    if preset == "paper" and (given := [name for name, value in tuning.items() if value is not None]):
        raise ValueError(f'{given[0]} cannot be given with the preset "paper", whose settings are fixed')


def problem(op: Any, y: Any) -> tuple[Any, Array, jax.ShapeDtypeStruct]:
    """Returns the operator as a pytree, the measurements as an array, and the shape and type of the image."""
    if not np.size(y):
        raise ValueError(f"y is empty: it has shape {np.shape(y)}")
    if isinstance(y, np.ndarray) and y.dtype.kind in "fc" and np.isfinite(peak := abs(y).max()):
        held = np.finfo(jax.dtypes.canonicalize_dtype(np.result_type(y.dtype, np.float32)))
        if peak > held.max or 0 < peak < held.tiny / held.eps:
            raise ValueError(
                f"y reaches {peak:.3g}, beyond the range of {held.dtype}: rescale it, or set jax_enable_x64"
            )
    y = inexact(y)
    op = checked(op, y)
    check_shapes(op, y)
    like = jax.eval_shape(op.adjoint, y)
    return op, y, jax.ShapeDtypeStruct(like.shape, like.dtype)


def hints(
    like: Any,
    y: Array,
    bounds: Any = None,
    channel_axis: int | None = None,
    noise: Any = None,
    x0: Any = None,
) -> Hints:
    """Returns what the user knows, for an image like this one with its channels moved first."""
    channels = channel_axis is not None
    if channel_axis is not None and not (like.ndim > 1 and -like.ndim <= channel_axis < like.ndim):
        raise ValueError(f"channel_axis is {channel_axis}, but the image has shape {like.shape}")
    if x0 is not None:
        x0 = inexact(x0)
        if x0.shape != like.shape or (jnp.iscomplexobj(x0) and not jnp.iscomplexobj(like)):
            raise ValueError(
                f"x0 is {x0.dtype} of shape {x0.shape}, but the image is {like.dtype} of {like.shape}"
            )
        check_finite("x0", x0)
        x0 = jnp.moveaxis(x0, channel_axis or 0, 0)
    return Hints(_bounds(bounds, like), _data_term(noise, y), x0, like.ndim - channels, channels)


def fitted(choice: Choice, models: int, dtype: Any) -> Choice:
    """Returns the choice in a task's precision, once sure that it is for so many models."""
    if not isinstance(choice, Choice):
        raise ValueError(f"choice must be the `choice` of an earlier result; got a {type(choice).__name__}")
    if (shape := np.shape(choice.threshold)) != (models, STEPS):
        raise ValueError(
            f"choice has thresholds of shape {shape}, but this problem needs {(models, STEPS)}: "
            "take it from one problem of the same kind, with the same preset"
        )
    return Choice(*(each.astype(dtype) if hasattr(each, "astype") else dtype.type(each) for each in choice))


def _bounds(bounds: Sequence[Any] | None, like: Any) -> Any:
    if bounds is None:
        return None
    if jnp.iscomplexobj(like):
        raise ValueError("bounds need a real image, but this one is complex: use as_operator(..., real=True)")
    if not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != 2 or any(map(np.ndim, bounds)):
        raise ValueError(f"bounds must be two numbers, either of which may be None; got {bounds!r}")
    low, high = (
        1.0 * (free if given is None else given)
        for given, free in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if (ordered := concrete(low < high)) is not None and not ordered:
        raise ValueError(f"bounds must be (least, greatest); got {bounds!r}")
    return low, high


def _data_term(noise: Any, y: Array) -> DataTerm | None:
    if noise is None or isinstance(noise, DataTerm):
        return noise and as_pytree(noise)
    if isinstance(noise, str):
        if noise != "poisson":
            raise ValueError(f'noise must be "poisson", a standard deviation or a DataTerm; got {noise!r}')
        if jnp.iscomplexobj(y) or ((known := concrete(y)) is not None and (known < 0).any()):
            raise ValueError('noise="poisson" needs counts, but y has negative or complex values')
        return Poisson()
    sigma = inexact(noise)
    check_broadcasts("noise", sigma.shape, "y", y.shape)
    if jnp.iscomplexobj(sigma) or ((known := concrete(sigma)) is not None and not (known > 0).all()):
        raise ValueError("noise is a standard deviation, and must be real and positive")
    return Gaussian(sigma)
