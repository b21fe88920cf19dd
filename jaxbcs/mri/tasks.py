"""What the presets need to know of MRI: where the centre of k-space is, the noise, and the patch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxbcs.mri.encoding import Encoding
from jaxbcs.mri.scan import Scan
from jaxbcs.operators import Fourier, Stack
from jaxbcs.tuning.task import Task

CENTRE = 0.15  # this share of the samples, the innermost, carries the contrast and is never held out
RIM = 0.05  # this share, the outermost, holds little but noise
PATCHES = {1: (16,), 2: (6, 6), 3: (4, 4, 4), 4: (2, 4, 4, 4)}


def patch_for(shape: Sequence[int], patch: int | Sequence[int] | None) -> tuple[int, ...]:
    """Returns the patch for the axes of this shape: the user's, with a number spelt out, or the usual one."""
    if patch is not None:
        return (patch,) * len(shape) if np.ndim(patch) == 0 else tuple(np.asarray(patch).tolist())  # type: ignore[return-value]
    usual = PATCHES[min(len(shape), 4)]
    return (*map(min, usual[:-2], shape[-len(usual) :]), *usual[-2:])


def task_of(
    scan: Scan, slices: Sequence[int], encodings: Sequence[Encoding], patch: Any, **choices: Any
) -> Task:
    """Returns the task of one slice, or of several that share a transform."""
    first = encodings[0]
    sizes = dict(zip(("time", "z", "y", "x"), first.shape, strict=True))
    patch = patch_for([sizes[name] for name in first.axes if name != "set"], patch)
    radius, masks = _radius(scan), scan.mask[list(slices)]
    reached = np.broadcast_to(radius, masks.shape)[masks]
    inner, outer = np.quantile(reached, [CENTRE, 1 - RIM])
    has_coils = first.settings["map_sets"] is not None
    spare = np.broadcast_to(radius > inner, masks.shape[1:]).reshape(
        (1,) * has_coils + first.y.shape[has_coils:]
    )
    y = np.stack([encoding.y for encoding in encodings])
    noise = None
    if isinstance(first.op, Fourier):
        rim = np.abs(y.reshape(masks.shape)[masks][reached >= outer]).astype(float)
        noise = first.noise or float(np.sqrt(np.median(rim**2) / np.log(2)))  # |noise|^2 is exponential
    if len(encodings) == 1:
        return Task(first.op, first.y, patch, spare=spare, noise=noise, **choices)
    op = Stack([encoding.op for encoding in encodings])
    return Task(op, y, patch, spare=np.broadcast_to(spare, (len(y), *spare.shape)), noise=noise, **choices)


def _radius(scan: Scan) -> np.ndarray:
    """Returns each sample's distance from the centre of k-space, broadcasting against (time, *samples)."""
    if scan.trajectory is not None:
        return np.linalg.norm(scan.trajectory / scan.grid[-scan.trajectory.shape[-1] :], axis=-1)
    along = np.ix_(*(((np.arange(size) - size // 2) / size).astype(np.float32) for size in scan.grid))
    return np.sqrt(sum(k**2 for k in along))
