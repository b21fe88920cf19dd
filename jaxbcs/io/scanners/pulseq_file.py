"""What a Pulseq sequence (.seq) says of each readout, through pypulseq."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from jaxbcs.io.formats import blaming
from jaxbcs.io.limits import check_size

LONGEST = 86400  # seconds
SHORTEST_LINE = 8  # steps
BYTES_PER_SAMPLE = 200  # that pypulseq needs to find the positions
WIDEST_VIEW = 5  # metres: a larger number is an old file's, in millimetres
REFOCUSES = 1.1  # a refocusing pulse is this much stronger than 90 degrees, and than the weakest pulse


class Event(NamedTuple):
    """One readout, as the sequence plays it."""

    positions: np.ndarray  # (sample, 3), along the sequence's x, y and z, in 1/m
    dwell: float  # microseconds
    labels: dict[str, int]
    excited: bool  # whether any pulse came before it
    frequency: float  # of its excitation, in Hz, which selects the slice
    times: np.ndarray  # of each sample, from its excitation, in microseconds

    def lines(self) -> list[slice]:
        """Returns the samples of each straight line, if this is a whole train of EPI; else all of them."""
        steps = np.abs(np.diff(self.positions, axis=0))
        across = np.delete(steps, steps.sum(axis=0).argmax(), axis=1).sum(axis=1)
        straight = across <= 1e-3 * steps.max(initial=0)
        ends = np.flatnonzero(np.diff(straight, prepend=False, append=False)).reshape(-1, 2).tolist()
        lines = [slice(first, last + 1) for first, last in ends if last - first >= SHORTEST_LINE]
        covered = sum(line.stop - line.start for line in lines)
        return lines if len(lines) > 2 and covered > len(steps) / 2 else [slice(None)]

    def part(self, samples: slice) -> Self:
        """Returns the readout of only these samples."""
        return self._replace(positions=self.positions[samples], times=self.times[samples])


def load(path: Path) -> tuple[list[Event], np.ndarray | None]:
    """Returns the readouts in order, and the field of view along x, y and z in metres, if it is defined."""
    try:
        import pypulseq
    except ImportError as error:
        raise ImportError('reading Pulseq scans needs pypulseq: pip install "jaxbcs[pulseq]"') from error

    with blaming(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about old versions and hardware limits, which matter only to scan
        with path.open("rb") as file:
            if b"[VERSION]" not in file.read(1 << 16):
                raise ValueError("it is not a Pulseq sequence in text form")
        try:
            sequence = pypulseq.Sequence()
            sequence.read(str(path))
            _mark_refocusing(sequence)
            return _events(sequence), _view(sequence)
        except Warning as error:  # which pypulseq raises as an error
            raise ValueError(f"it is not a valid sequence: {error}") from error


def _mark_refocusing(sequence: Any) -> None:
    """Tells which pulses refocus by their flip angles, where a file does not say, as before version 1.5."""
    library, flips = sequence.rf_library, {}
    for key, data in library.data.items():
        pulse = sequence.rf_from_lib_data(data)
        flips[key] = 360 * abs(np.trapezoid(pulse.signal, pulse.t))
    for key, flip in flips.items():
        if library.type.get(key, "u") == "u" and flip > REFOCUSES * max(90, min(flips.values())):
            library.type[key] = "r"
            sequence.block_cache.clear()


def _events(sequence: Any) -> list[Event]:
    if (duration := sum(sequence.block_durations.values())) > LONGEST:
        raise ValueError(f"it lasts {duration:.3g} seconds, so it is damaged")
    receivers = [block.adc for block in map(sequence.get_block, sequence.block_events) if block.adc]
    if not receivers:
        raise ValueError("it has no readouts")
    check_size("its trajectory", (sum(receiver.num_samples for receiver in receivers),), BYTES_PER_SAMPLE)
    positions, *_, times = sequence.calculate_kspace()
    excitations, offsets, *_ = sequence.rf_times()
    labels = sequence.evaluate_labels(evolution="adc")
    events, start = [], 0
    for index, receiver in enumerate(receivers):
        own = slice(start, start := start + int(receiver.num_samples))
        pulse = int(np.searchsorted(excitations, times[own][0])) - 1
        events.append(
            Event(
                positions=np.nan_to_num(positions[:3, own].T),
                dwell=1e6 * receiver.dwell,
                labels={name: int(values[index]) for name, values in labels.items()},
                excited=pulse >= 0,
                frequency=float(offsets[0, pulse]) if pulse >= 0 else 0,
                times=1e6 * (times[own] - excitations[pulse]) if pulse >= 0 else 0 * times[own],
            )
        )
    return events


def _view(sequence: Any) -> np.ndarray | None:
    view = np.ravel(sequence.definitions.get("FOV", [])).astype(float)
    if len(view) != 3 or not view[:2].min() > 0:
        return None
    return view / 1000 if view.max() > WIDEST_VIEW else view
