"""Gathering spokes and interleaves, with their trajectories, into frames."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxbcs.io.limits import check_size
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Counters, Images, Readout, stack_of
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.intake.trajectories import on_grid
from jaxbcs.mri.scan import Scan

SAME = 1e-5  # trajectories that differ by less than this share of their reach are one


def scan_of(readouts: Sequence[Readout], images: Images, protocol: Protocol) -> Scan:
    """Returns the samples of these readouts, and their positions on the encoded grid."""
    imaging = [readout for readout in readouts if readout.imaging]
    paths, density, notes = _paths(imaging, protocol)
    paths = [np.column_stack(pair) for pair in zip(paths, density, strict=True)] if density else paths
    kspace, mask, table = _gathered(imaging, paths, images)
    counts = images.counts
    if not _alike(table, table[:, :1]):
        notes.append("the repetitions follow different trajectories, so they are the frames of one series")
        kspace, mask, table = map(_repetitions_as_frames, (kspace, mask, table))
        counts = counts._replace(repetition=1, time=counts.repetition * counts.time)
    kspace, mask, table = _shared(*(array.reshape(-1, *array.shape[4:]) for array in (kspace, mask, table)))
    dimensions = 3 if protocol.encoded[0] > 1 else 2
    scan = as_scan(
        np.moveaxis(kspace, -1, 1),
        mask,
        axes="slice,coil,time,sample,sample",
        trajectory=table[..., :dimensions],
        density=table[..., -1] if density else None,
        image_shape=protocol.encoded[-dimensions:],
        overwrite=True,
    )
    return replace(scan, stack=stack_of(counts), notes=(*notes, *scan.notes))


def _paths(
    readouts: Sequence[Readout], protocol: Protocol
) -> tuple[list[np.ndarray], list[np.ndarray], list[str]]:
    """Returns each readout's ([z,] y, x) in cycles per field of view, any density weights, and notes."""
    stored = [readout.trajectory for readout in readouts if readout.trajectory is not None]
    if len(stored) < len(readouts) or min(path.shape[1] for path in stored) < 2:
        raise ValueError(
            "it is not Cartesian, but its readouts carry no trajectory: add one to the file or, "
            "for a Pulseq scan, name its .seq file with the sequence option"
        )
    columns, lengths = np.concatenate(stored), [len(path) for path in stored]
    if not np.isfinite(columns).all():
        raise ValueError("its trajectory has NaN or infinite values")
    partitions = np.repeat([readout.partition for readout in readouts], lengths)
    volume = protocol.encoded[0] > 1
    dimensions = 3 if volume and _holds_kz(columns, partitions) else 2
    positions, notes = _in_cycles(columns[:, dimensions - 1 :: -1], protocol)
    if volume and dimensions == 2:  # a stack of stars or of spirals
        positions = np.column_stack([partitions, positions])
    ends, last = np.cumsum(lengths)[:-1], columns[:, -1]
    weighted = columns.shape[1] > dimensions and last.min() >= 0 and last.any()
    return np.split(positions, ends), np.split(last, ends) if weighted else [], notes


def _holds_kz(columns: np.ndarray, partitions: np.ndarray) -> bool:
    """Tells a third column of kz from one of zeros or of weights, which all partitions share."""
    if columns.shape[1] < 3:
        return False
    third = columns[:, 2]
    means = [third[partitions == partition].mean() for partition in (partitions.min(), partitions.max())]
    return bool(third.min() < 0 or not np.ptp(partitions) or abs(means[0] - means[1]) > 0.01 * third.max())


def _in_cycles(positions: np.ndarray, protocol: Protocol) -> tuple[np.ndarray, list[str]]:
    """Returns positions in cycles per encoded field of view, whatever their unit."""
    axes = slice(-positions.shape[1], None)
    encoded, view, wanted = (
        np.array(each[axes]) for each in (protocol.encoded, protocol.encoded_view, protocol.recon_view)
    )
    known = view.all() and wanted.all()
    positions, _, notes = on_grid(positions, encoded.tolist(), (view / 1000).tolist() if known else None)
    oversampling = view / wanted if known else np.ones(len(view))
    fills = 2 * np.abs(positions).max(axis=0) * oversampling / encoded
    if oversampling.max() > 1.2 and np.allclose(fills, 1, atol=0.1):
        return positions * oversampling, [*notes, "the trajectory was taken to span the recon matrix"]
    return positions, list(notes)


def _gathered(
    readouts: Sequence[Readout], paths: Sequence[np.ndarray], images: Images
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the samples, their mask and their paths, as (*counters, readout, sample, ...), padded."""
    groups: dict[Counters, list[int]] = {}
    for index, readout in enumerate(readouts):
        groups.setdefault(images.place(readout), []).append(index)
    if len(groups) != math.prod(images.counts):
        raise ValueError("some of its slices, frames or echoes have no readouts")
    shape = (*images.counts, max(map(len, groups.values())), max(map(len, paths)))
    coils = len(readouts[0].samples)
    check_size("k-space", (*shape, coils), 8)
    kspace, mask = np.zeros((*shape, coils), np.complex64), np.zeros(shape, bool)
    table = np.zeros((*shape, paths[0].shape[1]), np.float32)
    for place, group in groups.items():
        for row, index in enumerate(group):
            at = (*place, row, slice(len(paths[index])))
            kspace[at], mask[at], table[at] = readouts[index].samples.T, True, paths[index]
    return kspace, mask, table


def _repetitions_as_frames(array: np.ndarray) -> np.ndarray:
    """Turns (set, repetition, echo, slice, time, ...) into (set, 1, echo, slice, frame, ...)."""
    moved = np.moveaxis(array, 1, 3)
    return moved.reshape(len(moved), 1, *moved.shape[1:3], -1, *moved.shape[5:])


def _shared(kspace: np.ndarray, mask: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, ...]:
    """Gives all slices one trajectory: that of each in turn, with a mask that tells whose a readout is."""
    distinct: list[np.ndarray] = []
    owners = []
    for own in table:
        owners.append(next((at for at, other in enumerate(distinct) if _alike(own, other)), len(distinct)))
        if owners[-1] == len(distinct):
            distinct.append(own)
    if len(distinct) == 1:
        return kspace, mask, table[0]
    check_size("k-space", (len(distinct), *kspace.shape), 8)

    def spread(array: np.ndarray) -> np.ndarray:
        wide = np.zeros((*array.shape[:2], len(distinct), *array.shape[2:]), array.dtype)
        wide[np.arange(len(array)), :, owners] = array
        return wide.reshape(*array.shape[:2], -1, *array.shape[3:])

    return spread(kspace), spread(mask), np.concatenate(distinct, axis=1)


def _alike(paths: np.ndarray, others: np.ndarray) -> bool:
    return bool(np.abs(paths - others).max() <= SAME * np.abs(others).max())
