"""Non-Cartesian sample positions as users give them: their units, and the grid that they encode."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from jaxbcs.mri.intake import spokes

SLACK = 1.02  # measured trajectories overshoot the edge of k-space a little
CYCLES = "cycles per field of view"
EDGES = {"cycles per pixel": 0.5, "units of the highest frequency": 1.0, "radians per pixel": math.pi}
FEW_CYCLES = 0.25  # a unit in which an axis fills less of its grid than this is hardly the one meant
FULL = 0.8  # a trajectory is normalised to reach the edge, or nearly
COARSEST_SCAN = 100  # the reach in 1/m of 5 mm pixels


def coordinates(trajectory: np.ndarray) -> np.ndarray:
    """Returns real positions with ([z,] y, x) on the last axis. Complex positions are kx + i ky."""
    if np.iscomplexobj(trajectory) and trajectory.imag.any():
        return np.stack([trajectory.imag, trajectory.real], axis=-1)
    positions = trajectory.real.astype(np.result_type(trajectory.real, np.float32), copy=False)
    if positions.ndim > 1 and positions.shape[-1] not in (2, 3) and positions.shape[0] in (2, 3):
        positions = np.moveaxis(positions, 0, -1)
    if positions.ndim < 2 or positions.shape[-1] not in (2, 3):
        raise ValueError(
            f"trajectory has shape {trajectory.shape}, but its last axis must hold (y, x) or (z, y, x)"
        )
    for axis in (0, 2) if positions.shape[-1] == 3 else ():
        if not positions[..., axis].any():  # a plane with a third coordinate of zeros
            return np.delete(positions, axis, axis=-1)
    return positions


def on_grid(
    positions: np.ndarray, image_shape: Sequence[int] | None, field_of_view: Sequence[float] | None = None
) -> tuple[np.ndarray, tuple[int, ...], tuple[str, ...]]:
    """Returns the positions in cycles per field of view, the image's shape, and what was assumed.

    The unit is the one in which the positions fill the image's k-space best. The planes of a stack may
    have a unit of their own, and come out as whole numbers if they lie on the grid.

    Args:
        positions: (..., 2 or 3), ordered ([z,] y, x), with each readout's samples in a row.
        image_shape: The image's ([z,] y, x). Estimated from the positions if None.
        field_of_view: Its size in metres along the same axes, which makes 1/m a possible unit.
    """
    dimensions = positions.shape[-1]
    if not positions.any():
        raise ValueError("trajectory is zero everywhere")
    if spokes.stack_axis(positions) == 2:  # as BART orders a stack
        lengths = None if image_shape is None else image_shape[::-1]
        view = None if field_of_view is None else field_of_view[::-1]
        positions, shape, said = on_grid(positions[..., ::-1], lengths, view)
        return positions[..., ::-1], shape[::-1], said
    notes = []
    planes = spokes.planes(positions)
    if planes is not None and planes[0] in (0, 1) and np.array_equal(planes, planes.round()):
        count = planes[-1] + 1 - planes[0] if image_shape is None else image_shape[0]
        if planes[-1] >= count / 2 and (middle := int(planes[0] + count // 2)):
            positions = positions - np.array([middle, 0, 0], positions.dtype)
            notes.append(f"kz is never negative, so plane {middle} was taken as the centre")
    if image_shape is None:
        image_shape = _estimated_shape(positions, field_of_view)
        notes.append(f"the image shape {image_shape} was estimated from the trajectory")
    shape = tuple(int(size) for size in image_shape)
    if len(shape) != dimensions or min(shape) < 1:
        raise ValueError(f"image_shape is {shape}, but the trajectory needs {dimensions} positive lengths")
    scales, units = _scales(positions, np.array(shape), field_of_view, stacked=planes is not None)
    if len(set(units)) > 1:
        each = (f"{unit} along {axis}" for unit, axis in zip(units, "zyx"[-dimensions:], strict=True))
        notes.append(f"the trajectory was taken to be in {', '.join(each)}")
    elif units[0] != CYCLES:
        notes.append(f"the trajectory was taken to be in {units[0]}")
    positions = positions * scales
    if planes is not None and _is_whole(positions[..., 0]):
        positions[..., 0] = positions[..., 0].round()
    return positions, shape, tuple(notes)


def _scales(
    positions: np.ndarray, shape: np.ndarray, field_of_view: Sequence[float] | None, stacked: bool
) -> tuple[np.ndarray, list[str]]:
    """Returns, for each axis, the factor to cycles per field of view and the name of the unit."""
    reach, half = _reach(positions), shape / 2
    factors = {CYCLES: np.ones(len(shape))} | {unit: half / edge for unit, edge in EDGES.items()}
    if field_of_view is not None:
        metres = np.asarray(field_of_view, float)
        factors |= {"1/m": metres, "rad/m": metres / (2 * np.pi)}

    def fill(unit: str, axes: slice | int) -> float:
        """Returns the share of the grid that these axes reach in a unit, or -1 if they leave it."""
        cycles = (reach * factors[unit])[axes]
        room = half[axes] * SLACK + (0 if unit in EDGES else 0.5)
        return float(min(1, np.max(cycles / half[axes]))) if np.all(cycles <= room) else -1

    def unit_of(axis: int) -> str:
        own = max(factors, key=lambda unit: fill(unit, axis))
        return own if fill(common, axis) < FEW_CYCLES and fill(own, axis) > FULL else common

    shared = slice(int(stacked), None)
    common = max(factors, key=lambda unit: fill(unit, shared))
    if fill(common, shared) < 0 or _is_crowded(positions[..., shared], fill(common, shared), common):
        common = "a unit of its own"
        factors[common] = _to_the_edge(positions, shape, shared)
    elif common in EDGES and fill(common, shared) < FULL:
        warnings.warn(
            f"the trajectory was taken to be in {common}, though it then fills only "
            f"{fill(common, shared):.0%} of k-space: give it in {CYCLES} to be sure of the image's scale",
            stacklevel=2,
        )
    units = [unit_of(axis) for axis in range(len(shape))]
    if stacked:
        z = np.unique(positions[..., 0])
        factors["steps between its planes"] = np.full(3, 1 / _plane_step(positions))
        fitting = [unit for unit in (common, *factors) if fill(unit, 0) >= 0]
        units[0] = max(
            fitting,
            key=lambda unit: (_is_whole(z * factors[unit][0]), round(fill(unit, 0), 3)),
            default=CYCLES,
        )
    scales = np.array([factors[unit][axis] for axis, unit in enumerate(units)])
    if (reach * scales > half * SLACK + 0.5).any():
        raise _beyond(reach * scales, shape)
    return scales, units


def _is_whole(heights: np.ndarray) -> bool:
    """Tells whether planes lie on the grid, and not all on one of its points."""
    return np.allclose(heights, heights.round(), rtol=0, atol=0.02) and np.ptp(heights.round()) > 0


def _is_crowded(positions: np.ndarray, fill: float, unit: str) -> bool:
    """Tells whether samples lie far too close, in too small a part of k-space, as they do in 1/cm."""
    return unit == CYCLES and fill < FEW_CYCLES and _finest_spacing(positions) < 0.1


def _to_the_edge(positions: np.ndarray, shape: np.ndarray, axes: slice) -> np.ndarray:
    """Returns the factors for a physical unit with no field of view: the samples span k-space."""
    reach = _reach(positions)
    overshoot = (2 * reach / shape)[axes].max()
    passes_centre = np.abs(positions[..., axes]).max(axis=-1).min() < 0.1 * reach[axes].max()
    if 1 < overshoot < 1.5 or not passes_centre:  # a field of view in metres is under 1 / 1.5
        raise _beyond(reach, shape)
    warnings.warn(
        f"the trajectory reaches {reach[axes].max():.4g}, which fits the image {tuple(shape.tolist())} in no "
        "usual unit: it was scaled to end at the edge of k-space, as is right for 1/m or 1/cm. "
        "Multiply it by the field of view to confirm this",
        stacklevel=2,
    )
    return shape / (2 * reach[axes].max())


def _beyond(reach: np.ndarray, shape: np.ndarray) -> ValueError:
    return ValueError(
        f"trajectory reaches {reach.max():.4g} cycles per field of view, beyond what image_shape "
        f"{tuple(shape.tolist())} can hold: enlarge image_shape, or scale the trajectory"
    )


def _estimated_shape(positions: np.ndarray, field_of_view: Sequence[float] | None) -> tuple[int, ...]:
    """Returns the size that the positions reach or, where their unit hides that, that their spacing suits."""
    if spokes.planes(positions) is not None:
        view = None if field_of_view is None else field_of_view[1:]
        return (_depth(positions), *_estimated_shape(positions[..., 1:], view))
    reach = _reach(positions)
    sizes = 2 * reach * (1 if field_of_view is None else np.asarray(field_of_view))
    edge = next((edge for edge in EDGES.values() if reach.max() <= edge * SLACK), None)
    if edge or (field_of_view is None and reach.max() > COARSEST_SCAN):
        spacing = _finest_spacing(positions)
        width = 2 * (edge or reach.max()) / spacing
        if 8 < width < 2048 and (edge or spacing > 1.1):  # in cycles, wider steps would alias
            sizes[:] = width
        elif edge and edge <= 1:
            raise ValueError("the trajectory is normalised and does not tell the size: give image_shape")
    if sizes.min() > 0.9 * sizes.max():
        sizes[:] = sizes.max()
    return tuple(2 * max(1, math.ceil(size / 2 - 1e-2)) for size in sizes)


def _depth(positions: np.ndarray) -> int:
    """Returns how many slices the planes of a stack encode."""
    steps = positions[..., 0] / _plane_step(positions)
    return max(round(-2 * steps.min()), round(2 * steps.max() + 1))


def _plane_step(positions: np.ndarray) -> float:
    planes = spokes.planes(positions)
    assert planes is not None
    return float(np.diff(planes).min()) if len(planes) > 1 else 1.0


def _finest_spacing(positions: np.ndarray) -> float:
    """Returns the distance between neighbours, along or across readouts, or infinity if there are none."""
    readouts = spokes.as_readouts(positions)
    if readouts.shape[1] < 2:
        return math.inf
    spacings = [np.linalg.norm(np.diff(readouts, axis=1), axis=-1)]
    if len(readouts) > 1 and readouts.shape[2] == 2 and not spokes.are_straight(readouts):
        tangents = np.stack(np.gradient(readouts, axis=(0, 1)), axis=-1)  # interleaves may lie closer
        shorter = np.linalg.norm(tangents, axis=-2).min(axis=-1)
        spacings.append(np.abs(np.linalg.det(tangents)) / np.maximum(shorter, 1e-12))
    usual = (float(np.percentile(spacing, 90)) for spacing in spacings)
    return min((spacing for spacing in usual if spacing > 0), default=math.inf)


def _reach(positions: np.ndarray) -> np.ndarray:
    return np.array([np.abs(positions[..., axis]).max() for axis in range(positions.shape[-1])], float)
