"""From a scanner's list of readouts to a `Scan`, for ISMRMRD and twix alike."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxbcs.io.limits import check_size
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake import centring
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.scan import Scan

COUNTERS = ("set", "repetition", "echo", "slice", "time")
SPARSEST = 1000  # a matrix with more points than this per sample is taken for a wrong header


class Readout(NamedTuple):
    """One readout. Averages and segments need no counter: whatever lands on one point is averaged."""

    samples: np.ndarray  # (coil, sample), as acquired
    centre: int  # the sample at the centre of k-space
    discard: tuple[int, int]  # samples to drop at the start and at the end
    backward: bool
    partition: int  # counted from the centre of k-space
    line: int  # likewise
    counters: tuple[int, ...]  # in the order of COUNTERS
    imaging: bool
    calibration: bool
    noise: bool
    dwell: float  # time per sample, or 0 if unknown
    position: np.ndarray
    directions: np.ndarray  # along the slice, the phase and the readout
    trajectory: np.ndarray | None = None  # (sample, dimension), x first

    def counter(self, name: str) -> int:
        """Returns the value of the named counter."""
        return self.counters[COUNTERS.index(name)]

    @property
    def kept(self) -> slice:
        """The samples that are not discarded."""
        return slice(self.discard[0], max(0, self.samples.shape[1] - self.discard[1]))


def assemble(readouts: Sequence[Readout], protocol: Protocol) -> Scan:
    """Sorts readouts into k-space, calibration data and noise."""
    coil_counts = Counter(len(readout.samples) for readout in readouts if readout.imaging)
    if not coil_counts:
        raise ValueError("it holds no image readouts, only noise, calibration or navigators")
    coils = coil_counts.most_common(1)[0][0]
    usable = [readout for readout in readouts if len(readout.samples) == coils]
    skipped = len(readouts) - len(usable)
    notes = [f"{skipped} readouts with other than {coils} coils were skipped"] if skipped else []
    imaging = [readout for readout in usable if readout.imaging]
    if any(readout.backward for readout in imaging):
        warnings.warn("reversed readouts were flipped, with no phase correction: EPI may ghost", stacklevel=2)
    firsts = _slices_in_order(imaging)
    values = [sorted({readout.counters[axis] for readout in imaging}) for axis in range(len(COUNTERS))]
    values[COUNTERS.index("slice")] = [readout.counter("slice") for readout in firsts]
    places = [{value: place for place, value in enumerate(used)} for used in values]
    scan = (_cartesian if protocol.cartesian else _non_cartesian)(usable, places, protocol)
    stack = {name: len(used) for name, used in zip(COUNTERS[:-1], values, strict=False) if len(used) > 1}
    return replace(
        scan,
        noise=_noise([readout for readout in usable if readout.noise], imaging[0].dwell, protocol),
        stack=stack,
        window=protocol.window,
        geometry=_geometry(firsts * (len(scan.kspace) // len(firsts)), protocol),
        notes=(*scan.notes, *notes),
    )


def _cartesian(readouts: Sequence[Readout], places: list[dict[int, int]], protocol: Protocol) -> Scan:
    imaging = [readout for readout in readouts if readout.imaging]
    counts, coils = tuple(map(len, places)), len(imaging[0].samples)
    held = sum(readout.samples.nbytes for readout in imaging)
    check_size("k-space", (math.prod(counts), coils, *protocol.encoded), 8, SPARSEST * held)
    where = [_place(readout, places) for readout in imaging]
    kspace, mask = _averaged(imaging, where, counts, protocol.encoded)
    kspace = kspace.reshape(-1, *kspace.shape[-5:]).swapaxes(1, 2)
    scan = as_scan(kspace, mask.reshape(-1, *mask.shape[-4:]), axes="slice,coil,time,z,y,x", centre="middle")
    centring.warn_if_off_centre(centring.energy_peaks(scan.kspace), scan.kspace.shape)
    return replace(scan, calibration=_calibration(readouts, places, scan), interpolated=protocol.interpolated)


def _calibration(readouts: Sequence[Readout], places: list[dict[int, int]], scan: Scan) -> np.ndarray | None:
    """Returns the calibration lines of each slice's first echo, or None if the image has them all."""
    slices = places[COUNTERS.index("slice")]
    lines = [readout for readout in readouts if readout.calibration and readout.counter("slice") in slices]
    if all(readout.imaging for readout in lines):
        return None
    first = min((readout.counter("set"), readout.counter("echo")) for readout in lines)
    lines = [readout for readout in lines if (readout.counter("set"), readout.counter("echo")) == first]
    where = [(slices[readout.counter("slice")],) for readout in lines]
    kspace, mask = _averaged(lines, where, (len(slices),), scan.grid)
    if not np.isfinite(kspace).all():
        raise ValueError("its calibration lines have NaN or infinite samples")
    # Some sequences leave the flag off those lines of the calibration block that the image has too.
    block = tuple(slice(used.min(), used.max() + 1) for used in np.nonzero(mask.any(axis=0)))
    gaps = np.zeros_like(mask)
    gaps[:, *block] = ~mask[:, *block]
    kspace = np.where(gaps[:, None], scan.kspace[: len(kspace), :, 0], kspace)
    return np.tile(kspace, (len(scan.kspace) // len(kspace), 1, 1, 1, 1))


def _averaged(
    readouts: Sequence[Readout],
    where: Sequence[tuple[int, ...]],
    counts: tuple[int, ...],
    grid: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """Returns k-space, (*counts, coil, z, y, x), with each point the mean of its samples, and its mask."""
    total = np.zeros((*counts, len(readouts[0].samples), *grid), np.complex64)
    hits = np.zeros((*counts, 1, *grid), np.float32)
    offered = 0
    for readout, place in zip(readouts, where, strict=True):
        index = np.arange(readout.samples.shape[1])[readout.kept]
        z, y = readout.partition + grid[0] // 2, readout.line + grid[1] // 2
        x = (readout.centre - 1 - index if readout.backward else index - readout.centre) + grid[2] // 2
        inside = (x >= 0) & (x < grid[2])
        offered += len(index)
        if 0 <= z < grid[0] and 0 <= y < grid[1]:
            total[place][:, z, y, x[inside]] += readout.samples[:, index[inside]]
            hits[place][0, z, y, x[inside]] += 1
    if outside := offered - int(hits.sum(dtype=np.float64)):
        message = f"{outside} of {offered} samples lie outside the encoded matrix {grid}"
        if outside > offered // 10:
            raise ValueError(f"{message}: the header's matrix or centres are wrong")
        warnings.warn(f"{message} and were dropped", stacklevel=2)
    total /= np.maximum(hits, 1)
    return total, hits.squeeze(axis=-4) > 0


def _non_cartesian(readouts: Sequence[Readout], places: list[dict[int, int]], protocol: Protocol) -> Scan:
    groups: dict[tuple[int, ...], list[Readout]] = {}
    for readout in readouts:
        if readout.imaging:
            groups.setdefault(_place(readout, places), []).append(readout)
    counts, coils = tuple(map(len, places)), len(next(iter(groups.values()))[0].samples)
    if len(groups) != math.prod(counts):
        raise ValueError("some of its slices, frames or echoes have no readouts")
    paths = {
        place: np.concatenate([_path(readout, protocol) for readout in group])
        for place, group in groups.items()
    }
    longest = max(paths.values(), key=len)
    check_size("k-space", (math.prod(counts), coils, len(longest)), 8)
    kspace = np.zeros((*counts, coils, len(longest)), np.complex64)
    positions, mask = np.zeros((*counts, *longest.shape)), np.zeros((*counts, len(longest)), bool)
    for place, group in groups.items():
        used = slice(len(paths[place]))
        kspace[place][:, used] = np.concatenate(
            [readout.samples[:, readout.kept] for readout in group], axis=1
        )
        positions[place][used], mask[place][used] = paths[place], True
    positions = positions.reshape(-1, *positions.shape[-3:])
    if not np.allclose(positions, positions[0], atol=1e-6):
        raise ValueError(
            "its slices, echoes or repetitions follow different trajectories, which is unsupported"
        )
    volume = protocol.encoded[0] > 1
    return as_scan(
        kspace.reshape(-1, *kspace.shape[-3:]),
        mask.reshape(-1, *mask.shape[-2:]),
        axes="slice,time,coil,sample",
        trajectory=positions[0, ..., (2 if volume else 1) :: -1],
        density=positions[0, ..., 2] if not volume and positions[0, ..., 2:].any() else None,
        image_shape=protocol.interpolated[not volume :],
    )


def _path(readout: Readout, protocol: Protocol) -> np.ndarray:
    """Returns (sample, 2 or 3) positions. In a 2-D scan, a third column holds density weights."""
    path = readout.trajectory
    if path is None or path.shape[1] < 2:
        raise ValueError("it is not Cartesian, but its readouts carry no trajectory")
    if protocol.encoded[0] > 1 and path.shape[1] == 2:  # a stack of stars or of spirals
        per_pixel = np.abs(path).max() <= 0.51
        z = readout.partition / (protocol.interpolated[0] if per_pixel else 1)
        path = np.column_stack([path, np.full(len(path), z)])
    return path[readout.kept]


def _place(readout: Readout, places: list[dict[int, int]]) -> tuple[int, ...]:
    return tuple(place[counter] for place, counter in zip(places, readout.counters, strict=True))


def _slices_in_order(imaging: Sequence[Readout]) -> list[Readout]:
    """Returns a readout of each slice, sorted in space: scanners count interleaved slices in time."""
    by_counter = {readout.counter("slice"): readout for readout in imaging}
    normal = imaging[0].directions[0]
    return sorted((by_counter[counter] for counter in sorted(by_counter)), key=lambda r: r.position @ normal)


def _noise(readouts: Sequence[Readout], dwell: float, protocol: Protocol) -> np.ndarray | None:
    """Returns the noise samples as they would be at the image readouts' bandwidth."""
    if not readouts:
        return None
    parts = []
    for readout in readouts:
        ratio = readout.dwell / dwell if readout.dwell > 0 and dwell > 0 else 1
        parts.append(readout.samples[:, readout.kept] * math.sqrt(ratio / protocol.noise_bandwidth))
    noise = np.concatenate(parts, axis=1)
    if not np.isfinite(noise).all():
        raise ValueError("its noise readouts have NaN or infinite samples")
    return noise if noise.any() else None


def _geometry(slices: Sequence[Readout], protocol: Protocol) -> Geometry | None:
    if protocol.spacing is None:
        return None
    directions = np.array([readout.directions for readout in slices], float)
    if not np.allclose(directions @ directions.swapaxes(1, 2), np.eye(3), atol=1e-3):
        return Geometry(protocol.spacing)
    return Geometry(protocol.spacing, np.array([readout.position for readout in slices], float), directions)
