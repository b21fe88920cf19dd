"""What lines read on an alternating gradient need: regridding from its ramps, and a phase correction."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from jaxbcs.io.scanners import ghosts
from jaxbcs.io.scanners.readouts import Counters, Readout
from jaxbcs.mri.grids import to_kspace

LONGEST = 2048  # samples in a line to regrid: more is a damaged header, and would take minutes
WEAKEST = 0.05  # regridding drops what the samples determine less well than this, relative to the best


class Trapezoid(NamedTuple):
    """A readout gradient's ramps and flat top, and when and for how long it is sampled, in one unit."""

    up: float
    flat: float
    down: float
    start: float
    duration: float
    sinusoidal: bool = False

    def applied(self, readout: Readout, size: int, view: float) -> Readout:
        """Returns the readout with its samples' positions, which span `size` steps of 1 / `view` mm."""
        sign = -1 if readout.backward else 1
        true, even = (sign * size * share for share in _shares(self, readout.samples.shape[1]))
        # The receiver moves the field of view by a constant frequency, which is right only on the flat top.
        offset = readout.position @ readout.directions[2] / view if view else 0
        shift = np.exp(2j * np.pi * offset * (true - even)).astype(np.complex64)
        return readout._replace(samples=readout.samples * shift, kx=true)

    def regridding(self, count: int) -> np.ndarray:
        """Returns the matrix from so many samples, in a row, to as many even steps over the same span."""
        return _regridding((count * _shares(self, count)[0]).tobytes(), count)[0]


def corrected(readouts: Sequence[Readout], size: int) -> tuple[list[Readout], list[str]]:
    """Returns lines that lie on a grid of this size and agree in phase, and notes on what was done."""
    notes = []
    if any(readout.kx is not None for readout in readouts if readout.imaging):
        notes.append("samples on the gradient's ramps were regridded")
    lines = [_regridded(readout, size) for readout in readouts if not readout.noise]
    senses: dict[Counters, set[bool]] = defaultdict(set)
    for readout in lines:
        if readout.imaging:
            senses[readout.counters].add(readout.backward)
    if any(len(used) > 1 for used in senses.values()):
        lines, sources = _phase_corrected(lines, size)
        notes += [f"reversed readouts were corrected in phase, from {source}" for source in sorted(sources)]
    elif len(set().union(*senses.values())) > 1:
        notes.append("the echoes are bipolar, and the phase that this adds to every other one was left in")
    return lines, notes


@lru_cache(maxsize=8)
def _shares(gradient: Trapezoid, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns each sample's place from -1/2 to 1/2, and the place that the flat top's speed would give it."""
    times = gradient.start + gradient.duration * np.linspace(0, 1, 2 * count + 1)  # odd ones are samples
    corners = np.cumsum([0, gradient.up, gradient.flat, gradient.down])
    strength = np.interp(times, corners, [0, 1, 1, 0])
    area = cumulative_trapezoid(np.sin(np.pi / 2 * strength) if gradient.sinusoidal else strength, times)
    if not (count > 1 and area[-1] > 0):
        raise ValueError(f"its header describes ramps on which nothing is sampled: {gradient}")
    middle = np.interp(area[-1] / 2, area, times[1:])
    return area[::2] / area[-1] - 0.5, (times[1::2] - middle) / area[-1]


def _regridded(readout: Readout, size: int) -> Readout:
    if readout.kx is None:
        return readout
    matrix, lowest = _regridding(readout.kx.round(3).astype(float).tobytes(), size)
    samples = readout.samples @ matrix
    if readout.backward:
        return readout._replace(samples=samples[:, ::-1], centre=lowest + samples.shape[1], kx=None)
    return readout._replace(samples=samples, centre=-lowest, kx=None)


@lru_cache(maxsize=8)
def _regridding(positions: bytes, size: int) -> tuple[np.ndarray, int]:
    """Returns the matrix from samples at these kx to the grid points among them, and the first point's kx.

    It fits the widest profile that the samples' largest step can tell, and keeps the field of view's part.
    """
    kx = np.frombuffer(positions)
    if not (1 < len(kx) <= LONGEST and size <= LONGEST and np.isfinite(kx).all()):
        raise ValueError(f"its header asks to regrid {len(kx)} samples to {size}, which is not plausible")
    width = int(size / np.clip(np.abs(np.diff(kx)).max(), 0.5, size))
    x = (np.arange(width) - width // 2) / size
    grid = np.arange(max(np.ceil(kx.min() - 0.5), -(size // 2)), min(kx.max() + 0.5, size - size // 2))
    fit = np.linalg.pinv(np.exp(-2j * np.pi * np.outer(x, kx)), WEAKEST)
    kept = (x >= -0.5) & (x < 0.5)
    matrix = fit[:, kept] @ np.exp(-2j * np.pi * np.outer(x[kept], grid))
    return matrix.astype(np.complex64), int(grid[0]) if len(grid) else 0


def _phase_corrected(lines: Sequence[Readout], size: int) -> tuple[list[Readout], set[str]]:
    """Gives backward lines the phase of forward ones, and says from what it was found.

    That is the latest navigators of their slice or, if it has none, the centre partition of its first image.
    """
    navigators: dict[int, list[Readout]] = defaultdict(list)
    phases: dict[int, np.ndarray | None] = {}
    corrected, sources = [], set()
    for line in lines:
        index = line.counters.slice
        if line.navigator:
            navigators[index].append(line)
            continue
        if index in navigators and (found := ghosts.from_navigators(navigators.pop(index), size)) is not None:
            phases[index] = found
            sources.add("the navigators")
        if line.backward and line.imaging and index not in phases:
            image = [each for each in lines if each.imaging and each.counters == line.counters]
            middle = min((each.partition for each in image), key=abs)
            phases[index] = ghosts.from_lines([each for each in image if each.partition == middle], size)
            if phases[index] is None:
                warnings.warn("too few lines and no navigators to correct EPI: it may ghost", stacklevel=2)
            else:
                sources.add("the image's own lines, since there are no navigators")
        if line.backward and (phase := phases.get(index)) is not None and (phase != 1).any():
            kspace = to_kspace(ghosts.profile(line, size) * phase, [-1])
            line = line._replace(samples=kspace[:, (line.columns + size // 2) % size])
        corrected.append(line)
    return corrected, sources
