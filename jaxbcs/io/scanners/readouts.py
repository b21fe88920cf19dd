"""A readout in terms that no vendor owns, and the images among which readouts are shared out."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np


class Counters(NamedTuple):
    """Which image a readout belongs to. Averages need no counter: whatever lands on one point is averaged."""

    set: int = 0
    repetition: int = 0
    echo: int = 0
    slice: int = 0
    time: int = 0


class Readout(NamedTuple):
    """One readout of all coils."""

    samples: np.ndarray  # (coil, sample), as acquired
    centre: int = 0  # sample i lies at kx = i - centre, or at centre - 1 - i if the readout runs backward
    backward: bool = False
    line: int = 0  # counted from the centre of k-space
    partition: int = 0  # likewise
    counters: Counters = Counters()
    imaging: bool = True
    calibration: bool = False
    noise: bool = False
    navigator: bool = False  # for EPI's phase correction
    low_gain: bool = False  # received at a lower gain, as Siemens does near the centre of k-space
    discard: tuple[int, int] = (0, 0)  # samples to drop at the start and at the end
    dwell: float = 0  # microseconds per sample, or 0 if unknown
    echo_time: float = 0  # seconds, or 0 if unknown
    trigger_time: float = 0  # seconds since the heartbeat, or 0 if unknown
    tags: tuple[int, ...] = ()  # counters whose meaning is the sequence's own, as Siemens' Ida to Ide
    position: np.ndarray = np.zeros(3)
    directions: np.ndarray = np.zeros((3, 3))  # along the slice, the phase and the readout; 0 if unknown
    kx: np.ndarray | None = None  # of a line whose samples are off the grid, in steps of the grid
    trajectory: np.ndarray | None = None  # (sample, dimension), x first

    def counted(self, **counters: int) -> Self:
        """Returns the readout with these counters changed."""
        return self._replace(counters=self.counters._replace(**counters))

    def trimmed(self) -> Self:
        """Returns the readout without the samples to discard."""
        if self.discard == (0, 0):
            return self
        kept = slice(self.discard[0], max(0, self.samples.shape[1] - self.discard[1]))
        return self._replace(
            samples=self.samples[:, kept],
            centre=self.centre - self.discard[0],
            discard=(0, 0),
            kx=None if self.kx is None else self.kx[kept],
            trajectory=None if self.trajectory is None else self.trajectory[kept],
        )

    @property
    def columns(self) -> np.ndarray:
        """Each sample's kx, for a line on the grid."""
        steps = np.arange(self.samples.shape[1]) - self.centre
        return -1 - steps if self.backward else steps


class Images:
    """The counters' values that are in use, and the place of each along its axis of the image."""

    def __init__(self, imaging: Sequence[Readout]) -> None:
        by_slice = {readout.counters.slice: readout for readout in imaging}
        normal = imaging[0].directions[0]
        parallel = np.allclose([readout.directions[0] for readout in by_slice.values()], normal, atol=1e-3)
        self.slices = sorted(  # a readout of each, in space: scanners count interleaved slices in time
            by_slice.values(), key=lambda each: (each.position @ normal * parallel, each.counters.slice)
        )
        columns = zip(*(readout.counters for readout in imaging), strict=True)
        used = {name: sorted(set(values)) for name, values in zip(Counters._fields, columns, strict=True)}
        used["slice"] = [readout.counters.slice for readout in self.slices]
        self.places = {name: {value: at for at, value in enumerate(values)} for name, values in used.items()}
        self.counts = Counters(*map(len, used.values()))

    def place(self, readout: Readout) -> Counters:
        """Returns the index of a readout's image."""
        return Counters(*map(dict.__getitem__, self.places.values(), readout.counters))


def stack_of(counts: Counters) -> dict[str, int]:
    """Returns the axes that a `Scan` folds into its slice axis."""
    return {name: count for name, count in counts._asdict().items() if count > 1 and name != "time"}
