"""What the presets need to know of MRI: which samples belong together, the noise, and the symmetry."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxbcs.mri.encoding import Encoding
from jaxbcs.mri.scan import Scan
from jaxbcs.operators import Stack
from jaxbcs.tuning.presets import Solution, run_preset
from jaxbcs.tuning.task import Choices, Task

CENTRE = 0.15  # this share of the samples, the innermost, carries the contrast and is never held out
RIM = 0.05  # this share, the outermost, holds little but noise
FEWEST_READOUTS = 22  # with fewer, the loss of a whole one is too great, and pieces are held out
PIECE = 32  # samples
ONE_SIDED = 0.8  # partial Fourier reaches less than this share as far on one side


def solve_whole(encodings: Sequence[Encoding], choices: Choices, **more: Any) -> Solution:
    """Returns the (slice, time, z, y, x) images of one task, with the measured samples put back."""
    task = _task_of(encodings, choices, **more)
    image, first, fit = run_preset(task)

    def finished(x: np.ndarray, put_back: float) -> np.ndarray:
        slices = zip(encodings, x.reshape(len(encodings), -1), strict=True)
        return np.stack([encoding.image(own, put_back) for encoding, own in slices])

    put_back = fit.settings.get("put_back", 0) if task.puts_back else 0
    return Solution(finished(image, put_back), finished(first, 0), fit)


def _task_of(encodings: Sequence[Encoding], choices: Choices, **more: Any) -> Task:
    """Returns the task of one slice, or of several that share a transform."""
    first, scan = encodings[0], encodings[0].scan
    facts: dict[str, Any] = {"series": "time" in first.axes, "one_sided": _is_one_sided(scan)}
    facts |= {"keeps_faint_noise": True, "noise": first.receivers.noise or _noise_at_rim(first)} | more
    facts["puts_back"] = first.receivers.maps is not None and scan.trajectory is None
    units = [encoding.as_data(_units(encoding.scan)) for encoding in encodings]
    if len(encodings) == 1:
        return Task(first.op, first.y, choices, first.shape, units=units[0], **facts)
    op, y = Stack([each.op for each in encodings]), np.stack([each.y for each in encodings])
    return Task(op, y, choices, first.shape, units=np.stack(np.broadcast_arrays(*units)), **facts)


def _units(scan: Scan) -> np.ndarray:
    """Numbers the readouts of a slice, in an array that broadcasts against its (time, *samples).

    A readout is oversampled, so its samples give one another away, and it is held out whole.
    """
    mask, radius = scan.mask[0], _radius(scan)
    if scan.trajectory is not None:
        whole = scan.readout and mask.size // scan.readout >= FEWEST_READOUTS
        frame, sample = np.indices(mask.shape, sparse=True)
        units = sample // (scan.readout if whole else PIECE) + 4 * frame  # type: ignore[operator]
        return np.where(radius > np.quantile(radius, CENTRE), units, -1)
    if (axis := _line_axis(mask)) is not None and mask.any(axis).sum() >= FEWEST_READOUTS:
        mask, radius = mask.any(axis, keepdims=True), radius.min(axis, keepdims=True)
    order = np.argsort(np.broadcast_to(radius, mask.shape)[mask], kind="stable")
    units, ranks = np.full(mask.shape, -1, np.int32), np.empty_like(order)
    ranks[order] = np.arange(len(order)) - int(CENTRE * len(order))
    units[mask] = np.maximum(ranks, -1)
    return units


def _line_axis(mask: np.ndarray) -> int | None:
    """Returns the axis along which the samples lie in lines. A partial echo may leave them short."""
    lengths = {
        axis: mask.sum() / mask.any(axis).sum() / mask.shape[axis]
        for axis in (-1, -3, -2)
        if mask.shape[axis] > 1
    }
    for axis in sorted(lengths, key=lambda axis: -lengths[axis]):
        breaks = np.count_nonzero(np.diff(mask, axis=axis)) / mask.any(axis).sum()
        if lengths[axis] > 0.5 and breaks < 2.5:
            return axis
    return None


def _noise_at_rim(encoding: Encoding) -> float:
    """Returns the deviation of the outermost samples, by their median: |noise|^2 is exponential."""
    mask = encoding.scan.mask[0]
    radius = np.broadcast_to(_radius(encoding.scan), mask.shape)
    rim = mask & (radius >= np.quantile(radius[mask], 1 - RIM))
    samples = abs(encoding.y.reshape(-1, mask.size)[:, rim.ravel()]).astype(float)
    return float(np.sqrt(np.mean(np.median(samples, axis=1) ** 2) / np.log(2)))


def _is_one_sided(scan: Scan) -> bool:
    if scan.trajectory is not None:
        return False
    for axis, size in enumerate(scan.grid, 1):
        reached = np.flatnonzero(scan.mask[0].any(tuple(np.delete(range(4), axis)))) - size // 2
        near, far = sorted((-reached[0], reached[-1] + 1))
        if size > 1 and near < ONE_SIDED * far and far > size / 2 * ONE_SIDED:
            return True
    return False


def _radius(scan: Scan) -> np.ndarray:
    """Returns each sample's distance from the centre of k-space, broadcasting against (time, *samples)."""
    if scan.trajectory is not None:
        return np.linalg.norm(scan.trajectory / scan.grid[-scan.trajectory.shape[-1] :], axis=-1)
    along = np.ix_(*(((np.arange(size) - size // 2) / size).astype(np.float32) for size in scan.grid))
    return np.sqrt(sum(k**2 for k in along))
