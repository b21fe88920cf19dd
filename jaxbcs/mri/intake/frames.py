"""Binning a continuous scan of spokes or interleaves into the frames of a series."""

import warnings
from dataclasses import replace

import numpy as np

from jaxbcs.mri.intake import spokes
from jaxbcs.mri.scan import Scan


def binned(scan: Scan, spokes_per_frame: int) -> Scan:
    """Returns the series whose frames each hold so many consecutive spokes; of a stack, in each plane."""
    if not isinstance(spokes_per_frame, int | np.integer) or spokes_per_frame < 1:
        raise ValueError(f"spokes_per_frame must be a positive whole number, not {spokes_per_frame!r}")
    if scan.trajectory is None:
        raise ValueError("spokes_per_frame bins a non-Cartesian scan, but this one has no trajectory")
    if scan.kspace.shape[2] > 1:
        raise ValueError(f"spokes_per_frame cannot bin a scan that has {scan.kspace.shape[2]} frames already")
    if scan.readout is None:
        raise ValueError(
            "spokes_per_frame needs to know where each spoke ends: "
            "give kspace and the trajectory an axis for the spokes and one for their samples"
        )
    table = _spokes_by_plane(scan.trajectory[0], scan.readout)
    frames, left = divmod(table.shape[1], spokes_per_frame)
    if not frames:
        raise ValueError(f"spokes_per_frame is {spokes_per_frame}, but the scan has {table.shape[1]} spokes")
    table = table[:, : frames * spokes_per_frame].reshape(len(table), frames, -1).swapaxes(0, 1)
    samples = (table[..., None] * scan.readout + np.arange(scan.readout)).reshape(frames, -1)
    trajectory = scan.trajectory[0, samples]
    if spokes_per_frame > 4 and not spokes.surround_centre(trajectory[0]):
        warnings.warn(
            "the spokes of a frame cover only a wedge of k-space: binning needs an order such as the "
            "golden angle's",
            stacklevel=2,
        )
    note = f"the spokes were binned into {frames} frames" + (f", less the last {left}" if left else "")
    return replace(
        scan,
        kspace=scan.kspace[:, :, 0].take(samples, axis=-1),
        mask=scan.mask[:, 0].take(samples, axis=-1),
        trajectory=trajectory,
        density=None,  # weights for all the spokes do not suit a few of them
        reference=None,
        notes=(*scan.notes, note),
    )


def _spokes_by_plane(positions: np.ndarray, readout: int) -> np.ndarray:
    """Returns the numbers of the spokes as (plane, spoke), in the order in which they were measured."""
    axis, numbers = spokes.stack_axis(positions), np.arange(len(positions) // readout)
    if axis is None:
        return numbers[None]
    heights = positions[::readout, axis]
    planes = [numbers[heights == height] for height in np.unique(heights)]
    if len({len(plane) for plane in planes}) > 1:
        raise ValueError("spokes_per_frame needs as many spokes in each plane of the stack, but they differ")
    return np.array(planes)
