"""Images as users give them, in the layout of a result's."""

import numpy as np

from jaxbcs.mri.intake.axes import STACKED, Names, arrange

LEADING = (*STACKED, "time", "z")


def in_order(values: np.ndarray, axes: Names) -> tuple[np.ndarray, Names]:
    """Returns an image and its axes in a result's order, less those of length 1 before y and x."""
    if not {"y", "x"} <= set(axes):
        raise ValueError(f"an image needs the axes y and x, but it has {','.join(axes)}")
    used = [name for name, length in zip(axes, values.shape, strict=True) if length > 1]
    if "coil" in used:
        raise ValueError("it holds an image per coil, not one image: set the axes option if that is wrong")
    order = (*(name for name in LEADING if name in used), "y", "x")
    return arrange(values, tuple(name if name in order else "y" for name in axes), order), order


def shaped_as(reference: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Returns a reference image in this shape. Its y and x may come before or after its other axes."""
    if reference.dtype.kind not in "biufc" or not np.isfinite(reference).all() or not reference.any():
        raise ValueError("reference must hold finite numbers, not all zero")
    values, wanted = reference.squeeze(), tuple(length for length in shape if length > 1)
    for plane in ((-2, -1), (0, 1)) if values.ndim > 1 else ():
        candidate = np.moveaxis(values, plane, (-2, -1))
        if candidate.shape == wanted:
            return candidate.reshape(shape)
    raise ValueError(f"reference has shape {values.shape}, but the image has shape {shape}")
