"""Non-Cartesian sample positions as users give them: their units, and the grid that they encode."""

import math
from collections.abc import Sequence

import numpy as np

SLACK = 1.02  # measured trajectories overshoot the edge of k-space a little


def coordinates(trajectory: np.ndarray) -> np.ndarray:
    """Returns real positions with ([z,] y, x) on the last axis. Complex positions are kx + i ky."""
    if np.iscomplexobj(trajectory):
        return np.stack([trajectory.imag, trajectory.real], axis=-1)
    if trajectory.ndim < 2 or trajectory.shape[-1] not in (2, 3):
        raise ValueError(
            f"trajectory has shape {trajectory.shape}, but its last axis must hold (y, x) or (z, y, x)"
        )
    return trajectory


def on_grid(
    positions: np.ndarray, image_shape: Sequence[int] | None
) -> tuple[np.ndarray, tuple[int, ...], tuple[str, ...]]:
    """Returns the positions in cycles per field of view, the image's shape, and what was assumed."""
    dimensions = positions.shape[-1]
    reach = np.abs(positions).reshape(-1, dimensions).max(axis=0)
    if not reach.any():
        raise ValueError("trajectory is zero everywhere")
    per_pixel = reach.max() <= 0.5 * SLACK
    notes = []
    if image_shape is None:
        sizes = np.full(dimensions, _field_of_view(positions)) if per_pixel else 2 * reach
        if sizes.min() > 0.9 * sizes.max():
            sizes[:] = sizes.max()
        image_shape = [2 * max(1, math.ceil(size / 2 - 1e-3)) for size in sizes]
        notes.append(f"the image shape {tuple(image_shape)} was estimated from the trajectory")
    shape = tuple(int(size) for size in image_shape)
    if len(shape) != dimensions or min(shape) < 1:
        raise ValueError(f"image_shape is {shape}, but the trajectory needs {dimensions} positive lengths")
    half = np.array(shape) / 2
    if per_pixel:
        notes.append("the trajectory stays within 0.5, so it was taken to be in cycles per pixel")
        positions = positions * (2 * half)
    elif 0.9 * np.pi < reach.max() <= np.pi * SLACK and half.max() > 2 * np.pi:
        notes.append("the trajectory stays within pi, so it was taken to be in radians per pixel")
        positions = positions * (half / np.pi)
    elif (reach > half * SLACK + 0.5).any():
        raise ValueError(
            f"trajectory reaches {reach.max():.4g} cycles per field of view, beyond what image_shape "
            f"{shape} can hold: enlarge image_shape, or scale the trajectory"
        )
    return positions, shape, tuple(notes)


def _field_of_view(positions: np.ndarray) -> float:
    """Returns the width in pixels that the finest spacing, along or across readouts, is meant for."""
    steps = [np.diff(positions, axis=axis) for axis in range(positions.ndim - 1) if positions.shape[axis] > 1]
    spacings = [np.linalg.norm(step, axis=-1) for step in steps]
    if len(steps) == 2 and positions.shape[2:] == (2,):  # interleaves lie closer than their samples do
        tangents = np.stack(np.gradient(positions, axis=(0, 1)), axis=-1)
        shorter = np.linalg.norm(tangents, axis=-2).min(axis=-1)
        spacings.append(np.abs(np.linalg.det(tangents)) / np.maximum(shorter, 1e-12))
    finest = min((np.percentile(spacing, 90) for spacing in spacings), default=0)
    if not 1 / 2048 < finest < 1 / 8:
        raise ValueError("the trajectory is in cycles per pixel and does not tell the size: give image_shape")
    return float(1 / finest)
