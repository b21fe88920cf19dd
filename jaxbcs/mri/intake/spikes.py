"""Spikes: samples that a spark or interference made far stronger than their neighbours.

A periodic object has sharp peaks too, but in mirrored pairs, and a long one has a streak along an axis.
Where undersampling could hide the mirror, only a peak with no flanks is taken out.
"""

import warnings

import numpy as np

from jaxbcs.mri.intake.draft import Draft

CONTRAST = 6  # over the level around it; the strongest of a billion noise samples reaches 4
CLIFF = 20  # the drop to every other sample nearby: no object has flanks so steep
BURST = 6  # so many samples of a neighbourhood may be spikes
HEART = 4  # samples from the centre of k-space, or from an axis, within which a sharp peak may be signal
HARMLESS = 0.2  # the energy of a frame's spikes, over that of as many median samples as it has
TILE = 16
MOST_SUSPECTS = 512  # in one frame


def drop_spikes(draft: Draft, positions: np.ndarray | None = None, readout: int = 1) -> None:
    """Takes spikes out of the mask of centred k-space, or of readouts at (time or 1, sample, axis) positions.

    Faint ones stay, since whole lines are quicker to solve.
    """
    found: dict[bool, list[tuple[int, ...]]] = {True: [], False: []}
    for frame in np.ndindex(draft.envelope.shape[:2]):
        envelope = draft.envelope[frame]
        if positions is None:
            points, certain = _on_grid(envelope)
        else:
            points, certain = _on_readouts(
                envelope.reshape(-1, readout), positions[frame[1] % len(positions)]
            )
        if len(points) and _harmful(envelope[*points.T], envelope[envelope > 0]):
            found[bool(certain.any())] += [(*frame, *point) for point in points.tolist()]
    if spikes := found[True]:
        _warn(spikes, "has spikes", "they are taken as not measured")
        mask = draft.mask.copy()
        mask[*np.transpose(spikes)] = False
        draft.keep(mask)
    if found[False]:
        _warn(found[False], "may have spikes", "unless the object is periodic, give a mask without them")


def _on_grid(envelope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the (point, axis) indices of the spikes in a (z, y, x) envelope, and which are certain."""
    points, cliff = _peaks(envelope)
    shape = np.array(envelope.shape)
    mirrored = _around(envelope, (2 * (shape // 2) - points) % shape)
    off_axes = (np.abs(points - shape // 2) > HEART).sum(axis=1)
    lone = (off_axes > 0) & (mirrored.max(axis=1) < envelope[*points.T] / 4)
    return points[lone], (mirrored.all(axis=1) | ((off_axes > 1) & (cliff > CLIFF)))[lone]


def _on_readouts(table: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the same for a (readout, sample) envelope, whose samples are counted in one row."""
    points, cliff = _peaks(table)
    samples = np.ravel_multi_index(tuple(points.T), table.shape)
    outer = np.abs(positions[samples]).max(axis=-1) > HEART
    return samples[outer, None], cliff[outer] > CONTRAST


def _peaks(envelope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the (point, axis) indices of the samples that stand out, and the steepest drop from each."""
    measured = envelope > 0
    logs = np.log(envelope, out=np.zeros_like(envelope), where=measured)
    total, count = logs, measured
    for axis, size in enumerate(envelope.shape):  # the geometric mean of each tile picks the few to look at
        starts = np.arange(0, size, TILE)
        total, count = (np.add.reduceat(part, starts, axis, logs.dtype) for part in (total, count))
    excess = logs - (total / np.maximum(count, 1))[np.ix_(*(np.arange(size) // TILE for size in logs.shape))]
    points = np.argwhere(measured & (excess > np.log(CONTRAST)))
    points = points[np.argsort(excess[*points.T])[-MOST_SUSPECTS:]]
    values, top = envelope[*points.T], np.sort(_around(envelope, points))[:, -1 - BURST :]
    found = (values > CONTRAST * top[:, 0]) & (top[:, 0] > 1e-6 * values)  # a synthetic spectrum has no floor
    top, values = top[found], values[found, None]
    return points[found], np.max(top[:, 1:] / top[:, :-1] * (top[:, 1:] <= values), axis=1)


def _around(envelope: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Returns the (point, neighbour) values in a box about each point, with -1 beyond the edges."""
    shape = np.array(envelope.shape)
    reach = np.where(shape > 1, BURST if np.count_nonzero(shape > 1) < 3 else BURST // 2, 0)
    steps = np.indices(2 * reach + 1).reshape(len(shape), -1).T - reach
    places = points[:, None] + steps
    inside = ((places >= 0) & (places < shape)).all(axis=-1)
    return np.where(inside, envelope[*np.moveaxis(places % shape, -1, 0)], -1)


def _harmful(spikes: np.ndarray, measured: np.ndarray) -> bool:
    """Tells whether the stripes from spikes of these magnitudes would show above a frame's noise."""
    return bool(np.square(spikes / np.median(measured), dtype=float).sum() > HARMLESS * len(measured))


def _warn(spikes: list[tuple[int, ...]], verdict: str, remedy: str) -> None:
    index, frame, *point = spikes[-1]
    warnings.warn(
        f"kspace {verdict}, far above their neighbours, in {len(spikes)} of its samples (one at "
        f"{tuple(point)} of slice {index}, frame {frame}): {remedy}",
        stacklevel=3,
    )
