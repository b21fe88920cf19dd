"""The structure of a trajectory: its readouts (spokes or interleaves), and the planes of a stack."""

import numpy as np

SHORTEST = 8  # samples in a readout


def readout_length(positions: np.ndarray) -> int | None:
    """Returns how many consecutive samples of (sample, axis) positions form a readout, if that shows.

    Between two readouts the trajectory jumps, or at least turns back, at regular intervals.
    """
    count = len(positions)
    if count < 2 * SHORTEST:
        return None
    steps = np.diff(positions, axis=0, append=positions[-1:])
    bends = np.linalg.norm(steps - np.roll(steps, 1, axis=0), axis=-1)
    lengths = np.arange(SHORTEST, count // 2 + 1)
    for length in lengths[count % lengths == 0].tolist():
        table = bends.reshape(-1, length)
        if np.quantile(table[:-1, -1], 0.1) > 3 * np.quantile(table[:2, 1:-1], 0.98) + 1e-4 * bends.max():
            return length
    return None


def as_readouts(positions: np.ndarray) -> np.ndarray:
    """Returns positions of any shape as (readout, sample, axis): one readout, if no others show."""
    flat = positions.reshape(-1, positions.shape[-1])
    return flat.reshape(-1, readout_length(flat) or positions.shape[-2], flat.shape[-1])


def readout_axis(positions: np.ndarray) -> int:
    """Returns the axis of (*samples, axis) positions along which small steps lead away from the centre."""
    reach = np.abs(positions).max(axis=tuple(range(positions.ndim - 1)))
    positions = positions / np.where(reach > 0, reach, 1)  # the axes may have unlike units
    radius = np.linalg.norm(positions, axis=-1)
    scores = np.zeros(radius.ndim)
    for axis in np.flatnonzero(np.array(radius.shape) > 1):
        steps = np.abs(np.diff(positions, axis=axis)).mean(axis=tuple(range(radius.ndim)))
        across_planes = len(steps) == 3 and np.count_nonzero(steps) == 1
        if steps.any() and not across_planes:
            scores[axis] = np.ptp(radius, axis=axis).mean() / np.linalg.norm(steps)
    return int(scores.argmax()) if scores.max() > 2 * scores[-1] else radius.ndim - 1


def are_straight(readouts: np.ndarray) -> bool:
    """Tells whether each of (readout, sample, axis) is a straight line."""
    chord = np.linalg.norm(readouts[:, -1] - readouts[:, 0], axis=-1)
    path = np.linalg.norm(np.diff(readouts, axis=1), axis=-1).sum(axis=1)
    return bool((path <= 1.001 * chord).all())


def surround_centre(positions: np.ndarray) -> bool:
    """Tells whether the outer samples leave no wide wedge of k-space empty."""
    positions = in_plane(positions)
    k = np.ravel(positions[..., -1] + 1j * positions[..., -2])
    angles = np.sort(np.angle(k[np.abs(k) >= 0.7 * np.abs(k).max()]) % np.pi)
    return bool(np.diff(angles, append=angles[0] + np.pi).max() < np.pi / 3)


def stack_axis(positions: np.ndarray) -> int | None:
    """Returns the coordinate that stays the same along each readout, if (..., 3) positions form a stack."""
    for axis in (0, 2) if positions.shape[-1] == 3 else ():
        heights = positions[..., axis].ravel()
        if np.count_nonzero(np.diff(heights)) <= len(heights) // SHORTEST:
            return axis
    return None


def in_plane(positions: np.ndarray) -> np.ndarray:
    """Returns the positions, less the coordinate along which they are stacked."""
    axis = stack_axis(positions)
    return positions if axis is None else np.delete(positions, axis, axis=-1)


def planes(positions: np.ndarray) -> np.ndarray | None:
    """Returns the kz of each plane, in order, if the positions are stacked along their first coordinate."""
    if stack_axis(positions) != 0:
        return None
    levels = np.unique(positions[..., 0])
    return levels[np.diff(levels, prepend=-np.inf) > 1e-4 * np.ptp(levels)]
