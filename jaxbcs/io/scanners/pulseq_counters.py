"""Which image each readout of a sequence belongs to: by its labels, or else by its pulses and timing."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from jaxbcs.io.scanners.pulseq_file import Event
from jaxbcs.io.scanners.readouts import Counters, Readout

SAME_ECHO = 20  # microseconds: two steps of the gradients' raster
SAME_PLACE = 0.01  # cycles per field of view


def counted(events: Sequence[Event], view: np.ndarray) -> tuple[list[Readout], list[str]]:
    """Returns each event as a readout that has no samples yet, and what was assumed."""
    readouts = list(map(_labelled, events))
    if not any(readout.imaging for readout in readouts):
        raise ValueError("its sequence has no image readouts, only noise, calibration or navigators")
    if not _varies(readouts, "slice"):
        _, slices = np.unique([round(event.frequency) for event in events], return_inverse=True)
        readouts = [each.counted(slice=at) for each, at in zip(readouts, slices.tolist(), strict=True)]

    visits = _visits(readouts, events, view)
    ranks = [
        _clusters(np.array([events[at].times.mean() for at in visit]), SAME_ECHO).tolist() for visit in visits
    ]
    echoes = Counter(max(own) + 1 for own in ranks).most_common(1)[0][0]
    by_timing = echoes > 1 and not _varies(readouts, "echo")
    for visit, own in zip(visits, ranks, strict=True):
        navigators = max(0, max(own) + 1 - echoes)  # a line read more often than most begins with them
        for index, rank in zip(visit, own, strict=True):
            if rank < navigators:
                readouts[index] = readouts[index]._replace(imaging=False, calibration=False, navigator=True)
            elif by_timing:
                readouts[index] = readouts[index].counted(echo=rank - navigators)
    notes = [f"each position was read at {echoes} echo times, which were taken as echoes"] * by_timing
    if any(len(set(own)) < len(own) for own in ranks) and "AVG" not in events[0].labels:
        notes.append("readouts that repeat a position were taken as averages: a REP label keeps them apart")
    return readouts, notes


def _varies(readouts: Sequence[Readout], counter: str) -> bool:
    return len({getattr(readout.counters, counter) for readout in readouts if readout.imaging}) > 1


def _visits(readouts: Sequence[Readout], events: Sequence[Event], view: np.ndarray) -> list[list[int]]:
    """Groups the image's readouts that share their counters and their two ends, whichever way they run."""
    imaging = [index for index, readout in enumerate(readouts) if readout.imaging]
    ends = np.array([events[index].positions[[0, -1]] * view for index in imaging])
    places = np.stack([_clusters(ends[..., axis], SAME_PLACE) for axis in range(3)], axis=-1)
    visits = defaultdict(list)
    for index, place in zip(imaging, places.tolist(), strict=True):
        visits[readouts[index].counters, frozenset(map(tuple, place))].append(index)
    return list(visits.values())


def _labelled(event: Event) -> Readout:
    def label(name: str) -> int:
        return event.labels.get(name, 0)

    noise = bool(label("NOISE")) or not event.excited
    line = not noise and not label("NAV")
    return Readout(
        samples=np.empty((0, len(event.positions))),
        counters=Counters(*map(label, ("SET", "REP", "ECO", "SLC", "PHS"))),
        imaging=line and bool(label("IMA") or not label("REF")),
        calibration=line and bool(label("IMA") or label("REF")),
        noise=noise,
        navigator=not noise and not line,
        dwell=event.dwell,
        echo_time=event.times[_nearest_centre(event.positions)].mean() / 1e6,
        trajectory=event.positions,
    )


def _nearest_centre(positions: np.ndarray) -> np.ndarray:
    """Tells which samples lie nearest the centre of k-space: two do if it is midway between them."""
    distances = np.linalg.norm(positions, axis=1)
    return np.isclose(distances, distances.min(), rtol=1e-6)


def _clusters(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Returns each value's rank among those that differ from their neighbours by more than the tolerance."""
    ordered = np.sort(values, axis=None)
    firsts = ordered[np.diff(ordered, prepend=-np.inf) > tolerance]
    return firsts.searchsorted(values, side="right") - 1
