"""Spikes: samples that a spark or interference made far stronger than their neighbours."""

import warnings
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from jaxbcs.mri.intake.draft import Draft

CONTRAST = 6  # a spike over the level around it; the strongest of a billion noise samples reaches 4
REACH = 6  # neighbours on either side, so a burst may be this long
HARMLESS = 0.2  # the energy of a frame's spikes, over that of as many median samples as it has
TILE = 16
MOST_SUSPECTS = 512  # in one frame
HEART = 4  # samples from the centre of k-space, within which a sharp peak is the signal


def drop_from_grid(draft: Draft) -> None:
    """Takes the spikes of Cartesian k-space out of its mask."""
    spikes = []
    for frame in np.ndindex(draft.envelope.shape[:2]):
        spikes += [(*frame, *point) for point in _on_grid(draft.envelope[frame])]
    _drop(draft, spikes)


def drop_from_readouts(draft: Draft, positions: np.ndarray, readout: int) -> None:
    """Takes the spikes of samples at (time or 1, sample, axis) positions out of their mask."""
    spikes = []
    central = np.broadcast_to(np.abs(positions).max(axis=-1) <= HEART, draft.envelope.shape[1:])
    for frame in np.ndindex(draft.envelope.shape[:2]):
        table = draft.envelope[frame].reshape(-1, readout)
        points = _suspects(table)
        beside = _around(table, points, np.outer([-4, -3, 3, 4], [0, 1])).max(axis=1)
        level = np.maximum(_level(table, points), beside)  # a readout may cross ridges or fringes
        samples = (points @ [readout, 1])[_stands_out(table[*points.T], level)]
        spikes += [(*frame, sample) for sample in samples if not central[frame[1], sample]]
    _drop(draft, spikes)


def _on_grid(envelope: np.ndarray) -> Iterator[np.ndarray]:
    """Yields the spikes of a (z, y, x) envelope. The peaks of a periodic object come in mirrored pairs."""
    shape, suspects = np.array(envelope.shape), _suspects(envelope)
    if not len(suspects):
        return
    points = np.concatenate([[shape // 2, 0 * shape], suspects])
    level = _level(envelope, points)
    hearts = points[[0, int(level.argmax())]]
    for point in points[_stands_out(envelope[*points.T], level)]:
        apart = np.abs(point - hearts)
        if (np.minimum(apart, shape - apart) <= HEART).all(axis=1).any():
            continue
        value, mirror = envelope[*point], (2 * (shape // 2) - point)[None] % shape
        opposite = _around(envelope, mirror, _window(shape, 2)).max()
        adjacent = _around(envelope, point[None], _window(shape, 1))
        alone = np.count_nonzero(adjacent > value / 5) == 1
        if opposite < value / 4 and (alone or _around(envelope, mirror, _window(shape, 1)).any()):
            yield point


def _suspects(envelope: np.ndarray) -> np.ndarray:
    """Returns the (point, axis) indices of the samples that most exceed the geometric mean of their tile."""
    measured = envelope > 0
    logs = np.log(envelope, out=np.zeros_like(envelope), where=measured)
    total, count = logs, measured
    for axis, size in enumerate(envelope.shape):
        starts = np.arange(0, size, TILE)
        total, count = (np.add.reduceat(part, starts, axis, logs.dtype) for part in (total, count))
    excess = logs - (total / np.maximum(count, 1))[np.ix_(*(np.arange(size) // TILE for size in logs.shape))]
    found = np.flatnonzero(measured & (excess > np.log(0.75 * CONTRAST)))
    found = found[np.argsort(excess.ravel()[found])[-MOST_SUSPECTS:]]
    return np.stack(np.unravel_index(found, envelope.shape), axis=-1)


def _level(envelope: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Returns the usual magnitude around each point: nearby, or along an axis if a streak follows it."""
    shape = np.array(envelope.shape)
    steps = np.delete(np.arange(-REACH, REACH + 1), REACH)[:, None]
    lines = [_around(envelope, points, steps * direction) for direction in np.eye(len(shape), dtype=int)]
    nearby = _around(
        envelope, points, _window(shape, REACH // (2 if shape.min() > 1 and len(shape) == 3 else 1))
    )
    return np.max([_quantile(nearby, 0.75), *(_quantile(line, 0.5) for line in lines)], axis=0)


def _stands_out(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """A level of round-off belongs to a synthetic spectrum, whose lone peaks are its signal."""
    return (values > CONTRAST * level) & (level > 1e-6 * values)


def _window(shape: np.ndarray, reach: int) -> np.ndarray:
    """Returns the (offset, axis) steps to every point within reach."""
    reaches = np.minimum(reach, shape - 1)
    return np.indices(2 * reaches + 1).reshape(len(shape), -1).T - reaches


def _around(envelope: np.ndarray, points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Returns the (point, offset) values near some points, with zeros beyond the edges."""
    places = [points[:, axis, None] + offsets[:, axis] for axis in range(envelope.ndim)]
    inside = np.all([(at >= 0) & (at < size) for at, size in zip(places, envelope.shape, strict=True)], 0)
    return np.where(inside, envelope[*(at * inside for at in places)], 0)


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Returns a quantile of each row's measured values, or 0 where it has none."""
    above = ((1 - share) * np.count_nonzero(values, axis=1)).astype(int)
    return np.sort(values, axis=1)[np.arange(len(values)), -1 - above]


def _harmful(spikes: np.ndarray, envelope: np.ndarray) -> bool:
    """Tells whether the stripes from spikes of these magnitudes would show above a frame's noise."""
    measured = envelope[envelope > 0]
    return bool(np.square(spikes / np.median(measured), dtype=float).sum() > HARMLESS * len(measured))


def _drop(draft: Draft, found: list[tuple[int, ...]]) -> None:
    """Masks out (slice, time, *samples) points. Faint ones stay, since whole lines are quicker to solve."""
    spikes = []
    for frame, group in groupby(found, key=lambda point: point[:2]):
        points = list(group)
        if _harmful(draft.envelope[*np.transpose(points)], draft.envelope[frame]):
            spikes += points
    if not spikes:
        return
    mask = draft.mask.copy()
    mask[*np.transpose(spikes)] = False
    index, frame, *point = map(int, spikes[0])
    warnings.warn(
        f"kspace has spikes, far above their neighbours, in {len(spikes)} of its samples (one at "
        f"{tuple(point)} of slice {index}, frame {frame}): they are taken as not measured",
        stacklevel=2,
    )
    draft.keep(mask)
