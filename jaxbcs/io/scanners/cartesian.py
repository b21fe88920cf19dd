"""Placing lines on the encoded grid: those of the image, and those that only calibrate the coils."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxbcs.io.limits import check_size
from jaxbcs.io.scanners import epi
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Images, Readout, stack_of
from jaxbcs.mri.intake import centring
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.intake.draft import Draft
from jaxbcs.mri.intake.interleaving import with_pooled_calibration
from jaxbcs.mri.scan import Scan

SPARSEST = 1000  # a matrix with more points than this per sample is taken for a wrong header


def scan_of(readouts: Sequence[Readout], images: Images, protocol: Protocol) -> Scan:
    """Returns the k-space and the calibration data of these lines."""
    first, held = images.slices[0], sum(readout.samples.nbytes for readout in readouts if readout.imaging)
    shape = (math.prod(images.counts), len(first.samples), *protocol.encoded)
    check_size("k-space", shape, 8, SPARSEST * held)
    readouts, notes = epi.corrected(readouts, protocol.encoded[2])
    embedded = _embedded(readouts, protocol)
    notes += [f"{len(embedded)} embedded calibration lines are samples of the image too"] * bool(embedded)
    imaging = [readout for readout in readouts if readout.imaging] + embedded
    kspace, mask = _averaged(imaging, list(map(images.place, imaging)), images.counts, protocol.encoded)
    kspace = kspace.reshape(-1, *kspace.shape[-5:]).swapaxes(1, 2)
    mask = mask.reshape(-1, *mask.shape[-4:])
    scan = as_scan(kspace, mask, axes="slice,coil,time,z,y,x", centre="middle", overwrite=True)
    centring.warn_if_misplaced(Draft(scan.kspace, owned=False))
    scan = replace(
        scan,
        calibration=_calibration(readouts, images.places["slice"], scan, protocol),
        stack=stack_of(images.counts),
        readout_axis=-1,
        notes=(*notes, *scan.notes),
    )
    return with_pooled_calibration(scan)


def _embedded(readouts: Sequence[Readout], protocol: Protocol) -> list[Readout]:
    """Returns the lines that are flagged only for calibration, if they were acquired as the image's own are.

    The header says so, and they fill gaps: none repeats a line of the image.
    """
    if protocol.calibration not in ("embedded", "interleaved"):
        return []
    taken = {(each.counters, each.partition, each.line) for each in readouts if each.imaging}
    kinds = {(each.counters, each.samples.shape) for each in readouts if each.imaging}
    lines = [each for each in readouts if each.calibration and not each.imaging]
    if any((each.counters, each.partition, each.line) in taken for each in lines):
        return []
    return [each for each in lines if (each.counters, each.samples.shape) in kinds]


def _calibration(
    readouts: Sequence[Readout], slices: dict[int, int], scan: Scan, protocol: Protocol
) -> np.ndarray | None:
    """Returns the calibration lines of each slice's first echo, or None if the image has them all."""
    lines = [readout for readout in readouts if readout.calibration and readout.counters.slice in slices]
    if all(readout.imaging for readout in lines):
        return None
    first = min((readout.counters.set, readout.counters.echo) for readout in lines)
    lines = [readout for readout in lines if (readout.counters.set, readout.counters.echo) == first]
    if not any(readout.imaging for readout in lines):
        lines = _centred(lines, protocol)
    where = [(slices[readout.counters.slice],) for readout in lines]
    kspace, mask = _averaged(lines, where, (len(slices),), scan.grid)
    if not np.isfinite(kspace).all():
        raise ValueError("its calibration lines have NaN or infinite samples")
    if not mask.any():
        return None
    if protocol.calibration != "separate":
        # Some sequences leave the flag off those lines of the calibration block that the image has too.
        block = tuple(slice(used.min(), used.max() + 1) for used in np.nonzero(mask.any(axis=0)))
        gaps = np.zeros_like(mask)
        gaps[:, *block] = ~mask[:, *block]
        kspace = np.where(gaps[:, None], scan.kspace[: len(kspace), :, 0], kspace)
    return np.tile(kspace, (len(scan.kspace) // len(kspace), 1, 1, 1, 1))


def _centred(lines: list[Readout], protocol: Protocol) -> list[Readout]:
    """Returns a reference scan's lines around the centre of k-space: many are numbered from 0 instead."""
    for name in ("partition", "line"):
        steps = [getattr(readout, name) for readout in lines]
        middle, width = (min(steps) + max(steps) + 1) // 2, max(steps) + 1 - min(steps)
        if protocol.calibration == "separate" or abs(middle) > max(1, width / 8):
            lines = [each._replace(**{name: getattr(each, name) - middle}) for each in lines]
    return lines


def _averaged(
    readouts: Sequence[Readout],
    where: Sequence[tuple[int, ...]],
    counts: tuple[int, ...],
    grid: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """Returns k-space, (*counts, coil, z, y, x), with each point the mean of its samples, and its mask."""
    total = np.zeros((*counts, len(readouts[0].samples), *grid), np.complex64)
    hits = np.zeros((*counts, 1, *grid), np.float32)
    outside = offered = 0
    for readout, place in zip(readouts, where, strict=True):
        z, y = _index(readout.partition, grid[0]), _index(readout.line, grid[1])
        x = _index(readout.columns, grid[2])
        inside = (x >= 0) & (x < grid[2]) & (0 <= z < grid[0] and 0 <= y < grid[1])
        offered, outside = offered + len(x), outside + int(np.count_nonzero(~inside))
        if inside.any():
            total[place][:, z, y, x[inside]] += readout.samples[:, inside]
            hits[place][0, z, y, x[inside]] += 1
    if outside:
        message = f"{outside} of {offered} samples lie outside the encoded matrix {grid}"
        if outside > offered // 10:
            raise ValueError(f"{message}: the header's matrix or centres are wrong")
        warnings.warn(f"{message} and were dropped", stacklevel=2)
    total /= np.maximum(hits, 1)
    return total, hits.squeeze(axis=-4) > 0


def _index(k: Any, size: int) -> Any:
    """Returns the index of frequency k. On an even grid, the highest frequency is also the lowest."""
    return (k + size // 2) * (2 * k != size)
