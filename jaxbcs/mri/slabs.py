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
from jaxbcs.operators import Stack
from jaxbcs.tuning import watched
from jaxbcs.tuning.outcome import MOST_UNEXPLAINED, Outcome
from jaxbcs.tuning.overrides import Overrides
from jaxbcs.tuning.task import Hints
from jaxbcs.tuning.watched import Fit, Progress, Solved

LARGE = 2**18  # voxels: a smaller problem is solved sooner whole
THICKNESS, OVERLAP = 16, 4  # pixels of a volume's slab. Patches wrap around its faces, so these are faded out
SHARE, THINNEST = 1 / 8, 12  # a series' slab, over the readout and in pixels: a few patches across


def solve(
    encodings: Sequence[Encoding], asked: Overrides, pilot: Fit | None, reference: Any, progress: Progress
) -> Solved:
    """Returns what `solve_whole` does, through slabs if that is sooner."""
    first, searches = encodings[0], asked.preset == "auto" and not asked.fixes_the_run and asked.patch is None
    large = len(encodings) == 1 and len(first.shape) > 2 and math.prod(first.shape) >= LARGE
    axis = readout_axis(first.scan) if searches and large else None
    if axis is not None and first.scan.grid[axis] >= 3 * THINNEST:
        if "time" not in first.axes and asked.transform is None and min(first.shape) >= 2 * OVERLAP:
            return _in_slabs(first, axis, asked, pilot, reference, progress)
        if pilot is None and asked.choice is None:
            pilot = _rehearsal(first, axis, asked, progress)
    return solve_whole(encodings, asked, pilot, reference, progress)


def solve_whole(encodings: Sequence[Encoding], asked: Overrides, *more: Any) -> Solved:
    """Solves one slice, or several that share a transform. The images are (slice, time, z, y, x)."""
    first = encodings[0]
    op, y = first.op, first.y
    if len(encodings) > 1:
        op, y = Stack([each.op for each in encodings]), np.stack([each.y for each in encodings])
    solved = watched.solve(op, y, _hints(first), asked, *more)

    def placed(x: np.ndarray, consistency: float = 0) -> np.ndarray:
        slices = zip(encodings, x.reshape(len(encodings), -1), strict=True)
        return np.stack([encoding.image(own, consistency) for encoding, own in slices])

    images = list(map(placed, solved.images))
    if first.receivers.maps is not None and first.scan.trajectory is None:  # each coil gets its own samples
        images[0] = placed(solved.blend, solved.fit.settings.get("put_back", 0))
    return solved._replace(images=images)


def _hints(encoding: Encoding) -> Hints:
    series = "time" in encoding.axes
    return Hints(dimensions=len(encoding.shape) - series, channels=series)


def _rehearsal(encoding: Encoding, axis: int, asked: Overrides, progress: Progress) -> Fit | None:
    """Searches on a series' brightest slab."""
    thickness = max(2 * round(SHARE * encoding.scan.grid[axis] / 2), THINNEST)
    start = int(_brightness(encoding, axis, thickness).argmax())
    if (slab := _slab(encoding, axis, slice(start, start + thickness))) is None:
        return None
    return watched.rehearse(slab.op, slab.y, _hints(slab), asked, progress)


def _in_slabs(
    whole: Encoding, axis: int, asked: Overrides, pilot: Fit | None, reference: Any, progress: Progress
) -> Solved:
    """Solves a volume's brightest slab in full, and the others with its choice. The fit is that slab's."""
    turned, size = _turned(whole, axis), whole.scan.grid[axis]
    count = math.ceil((size - OVERLAP) / (THICKNESS - OVERLAP))
    starts = np.linspace(0, size - THICKNESS, count).round().astype(int)
    starts = starts[np.argsort(-_brightness(turned, -3, THICKNESS)[starts], kind="stable")]
    fade = np.minimum(np.arange(THICKNESS) + 0.5, np.arange(THICKNESS)[::-1] + 0.5).clip(max=OVERLAP) ** 2
    images = np.zeros((2 + asked.error_map, 1, 1, *turned.scan.grid), whole.scan.kspace.dtype)
    weights, slabs = np.zeros(size), list[Solved]()
    for number, start in enumerate(starts):
        kept = slice(start, start + THICKNESS)
        weights[kept] += fade
        if (slab := _slab(turned, -3, kept)) is None:
            continue
        own = solve_whole(
            [slab],
            asked,
            slabs[0].fit if slabs else pilot,
            None if reference is None or slabs else reference.swapaxes(axis, -3)[kept],
            lambda done, label, number=number: progress((number + done) / count, label),
        )
        images[..., kept, :, :] += fade[:, None, None] * np.stack(own.images)
        slabs.append(own._replace(images=[], blend=np.empty(0)))
        if own.outcome == Outcome.NOT_FINITE:
            break
    images /= np.where(weights > 0, weights, 1)[:, None, None]
    return _merged(slabs, axis)._replace(images=list(images.swapaxes(axis, -3)))


def _merged(slabs: list[Solved], axis: int) -> Solved:
    """Returns the first slab's fit for the volume as it lay, with the residual and the outcome of all."""
    first, W = slabs[0], slabs[0].fit.transform
    if slabs[-1].outcome == Outcome.NOT_FINITE:
        return slabs[-1]
    signal, residual, unexplained = (
        np.array([each.fit.settings[name] for each in slabs])
        for name in ("signal", "residual", "unexplained")
    )
    settings: dict[str, Any] = first.fit.settings | {
        "signal": math.hypot(*signal) / math.sqrt(len(slabs)),
        "residual": math.hypot(*residual) / math.sqrt(len(slabs)),
        "unexplained": np.hypot.reduce(signal * unexplained).item() / (np.hypot.reduce(signal).item() or 1),
    }
    if settings["unexplained"] > MOST_UNEXPLAINED and Outcome.UNEXPLAINED in [each.outcome for each in slabs]:
        first = first._replace(outcome=Outcome.UNEXPLAINED)
    W = W.reshape(-1, *settings["patch"]).swapaxes(axis, -3).reshape(W.shape)
    return first._replace(fit=replace(first.fit, transform=W, settings=settings))


def _brightness(encoding: Encoding, axis: int, thickness: int) -> np.ndarray:
    """Returns the signal in the slab that starts at each place along the readout.

    Signal in planes that no map covers counts against a slab. A search would take it for noise, and choose
    settings that blur every other slab too.
    """
    scan, maps = encoding.scan, encoding.receivers.maps
    lines = np.moveaxis(scan.kspace[0], axis, -1)[:, scan.mask[0].take(0, axis)]
    seen = True if maps is None else np.moveaxis(maps, axis, 0).any((1, 2, 3, 4))
    return np.convolve(
        np.where(seen, 1, -1) * abs(to_image(lines, [-1])).sum((0, 1)), np.ones(thickness), "valid"
    )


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
