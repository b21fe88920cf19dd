"""Large problems, in slabs across a fully sampled readout. Each has the sampling of the whole.

So one slab finds the settings for all. Only patches tie a slab to its neighbours, and a volume is never
solved whole: its slabs overlap and are blended, which bounds the memory and compiles one size only.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxbcs.mri.encoding import Encoding, encode
from jaxbcs.mri.grids import to_image
from jaxbcs.mri.margins import Margins
from jaxbcs.mri.readout import readout_axis
from jaxbcs.mri.tasks import solve_whole
from jaxbcs.tuning.descent import CHUNK
from jaxbcs.tuning.presets import Solution
from jaxbcs.tuning.task import FAILED, Choices, Fit, Progress

LARGE = 2**18  # voxels: a smaller problem is solved sooner whole
THICKNESS, OVERLAP = 16, 4  # pixels of a volume's slab. Patches wrap around its faces, so these are faded out
SHARE, THINNEST = 1 / 8, 12  # a series' slab, over the readout and in pixels: a few patches across


def solve(encodings: Sequence[Encoding], choices: Choices, **more: Any) -> Solution:
    """Returns what `solve_whole` does, through slabs if that is sooner."""
    first, fixed = encodings[0], (choices.sparsity, choices.iterations, choices.patch)
    searches = choices.preset == "auto" and all(choice is None for choice in fixed)
    large = len(encodings) == 1 and len(first.shape) > 2 and math.prod(first.shape) >= LARGE
    axis = readout_axis(first.scan) if searches and large else None
    if axis is not None and first.scan.grid[axis] >= 3 * THINNEST:
        if "time" not in first.axes and choices.transform is None and min(first.shape) >= 2 * OVERLAP:
            return _in_slabs(first, axis, choices, **more)
        if more["neighbour"] is None:
            more |= _rehearsal(first, axis, choices, more["progress"])
    return solve_whole(encodings, choices, **more)


def _rehearsal(encoding: Encoding, axis: int, choices: Choices, progress: Progress) -> dict[str, Any]:
    """Searches on the brightest slab, and returns what the whole problem's task is to know of it."""
    size = encoding.scan.grid[axis]
    thickness = max(2 * round(SHARE * size / 2), THINNEST)
    start = int(_brightness(encoding, axis, thickness).argmax())
    if (slab := _slab(encoding, axis, slice(start, start + thickness))) is None:
        return {}
    brief = replace(choices, iterations=CHUNK)  # the slab's image is not needed
    fit = solve_whole([slab], brief, progress=lambda done, label: progress(done / 4, label)).fit
    return {"neighbour": fit, "rehearsed": True} if fit.status == "ok" else {}


def _in_slabs(
    whole: Encoding,
    axis: int,
    choices: Choices,
    reference: np.ndarray | None,
    progress: Progress,
    **more: Any,
) -> Solution:
    """Solves a volume's brightest slab in full, and the others with its settings. The fit is that slab's."""
    turned, size = _turned(whole, axis), whole.scan.grid[axis]
    count = math.ceil((size - OVERLAP) / (THICKNESS - OVERLAP))
    starts = np.linspace(0, size - THICKNESS, count).round().astype(int)
    starts = starts[np.argsort(-_brightness(turned, -3, THICKNESS)[starts], kind="stable")]
    fade = np.minimum(np.arange(THICKNESS) + 0.5, np.arange(THICKNESS)[::-1] + 0.5).clip(max=OVERLAP) ** 2
    images, weights = np.zeros((2, 1, 1, *turned.scan.grid), whole.scan.kspace.dtype), np.zeros(size)
    fits: list[Fit] = []
    for number, start in enumerate(starts):
        kept = slice(start, start + THICKNESS)
        weights[kept] += fade
        if (slab := _slab(turned, -3, kept)) is None:
            continue
        if fits:
            more |= {"neighbour": fits[0], "rehearsed": True}
        own = solve_whole(
            [slab],
            choices,
            reference=None if reference is None or fits else reference.swapaxes(axis, -3)[kept],
            progress=lambda done, label, number=number: progress((number + done) / count, label),
            **more,
        )
        images[..., kept, :, :] += fade[:, None, None] * np.stack([own.image, own.first])
        fits.append(own.fit)
        if own.fit.status == FAILED:
            break
    images /= np.where(weights > 0, weights, 1)[:, None, None]
    image, first = images.swapaxes(axis, -3)
    return Solution(image, first, _merged(fits, axis))


def _merged(fits: list[Fit], axis: int) -> Fit:
    """Returns the first slab's fit for the volume as it lay, with the residual and the doubts of all."""
    pilot, W = fits[0], fits[0].transform
    settings = dict(pilot.settings)
    for name in ("signal", "residual"):
        settings[name] = math.hypot(*(fit.settings[name] for fit in fits)) / math.sqrt(len(fits))
    doubts = dict.fromkeys(fit.status for fit in fits if fit.status != "ok")
    status = FAILED if FAILED in doubts else "; ".join(doubts) or "ok"
    W = W.reshape(-1, *settings["patch"]).swapaxes(axis, -3).reshape(W.shape)
    return replace(pilot, transform=W, settings=settings, status=status)


def _brightness(encoding: Encoding, axis: int, thickness: int) -> np.ndarray:
    """Returns the signal in the slab that starts at each place along the readout."""
    scan = encoding.scan
    lines = np.moveaxis(scan.kspace[0], axis, -1)[:, scan.mask[0].take(0, axis)]
    return np.convolve(abs(to_image(lines, [-1])).sum((0, 1)), np.ones(thickness), "valid")


def _slab(encoding: Encoding, axis: int, kept: slice) -> Encoding | None:
    """Returns the encoding of these places along the readout, or None if no coil sees them."""
    margins, receivers = Margins(axis, encoding.scan.grid[axis], kept), encoding.receivers
    maps, shading = (
        None if each is None else each[margins.part] for each in (receivers.maps, receivers.shading)
    )
    if maps is not None and not maps.any():
        return None
    scan = margins.removed(replace(encoding.scan, calibration=None))
    return encode(scan, replace(receivers, maps=maps, shading=shading), axis)


def _turned(encoding: Encoding, axis: int) -> Encoding:
    """Returns a volume's encoding with this axis as z, so that its slabs are stacks of whole planes."""
    scan, receivers = encoding.scan, encoding.receivers
    kspace, mask, maps, shading = (
        None if each is None else each.swapaxes(axis, -3)
        for each in (scan.kspace, scan.mask, receivers.maps, receivers.shading)
    )
    scan = replace(scan, kspace=kspace, mask=mask, grid=mask.shape[-3:], maps=None)  # type: ignore[arg-type, union-attr]
    return encode(scan, replace(receivers, maps=maps, shading=shading), -3)
