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
    in_plane = positions if planes(positions) is None else positions[..., 1:]
    radius = np.linalg.norm(in_plane, axis=-1)
    scores = np.zeros(radius.ndim)
    for axis in np.flatnonzero(np.array(radius.shape) > 1):
        step = np.linalg.norm(np.diff(in_plane, axis=axis), axis=-1).mean()
        scores[axis] = np.ptp(radius, axis=axis).mean() / step if step else 0
    return int(scores.argmax()) if scores.max() > 2 * scores[-1] else radius.ndim - 1


def are_straight(readouts: np.ndarray) -> bool:
    """Tells whether each of (readout, sample, axis) is a straight line."""
    chord = np.linalg.norm(readouts[:, -1] - readouts[:, 0], axis=-1)
    path = np.linalg.norm(np.diff(readouts, axis=1), axis=-1).sum(axis=1)
    return bool((path <= 1.001 * chord).all())


def planes(positions: np.ndarray) -> np.ndarray | None:
    """Returns the kz of each plane, in order, if (..., 3) positions are a stack of 2-D trajectories."""
    if positions.shape[-1] != 3:
        return None
    z = positions[..., 0].ravel()
    if np.count_nonzero(np.diff(z)) > len(z) // SHORTEST:
        return None
    levels = np.unique(z)
    return levels[np.diff(levels, prepend=-np.inf) > 1e-4 * np.ptp(levels)]
