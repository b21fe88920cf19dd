"""The one centre of k-space from which a slice's echoes, frames and repetitions all get their maps."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from jaxbcs.mri.coils.calibration import Centre, Offset, centre_of, peak_offset
from jaxbcs.mri.coils.resampling import taper
from jaxbcs.mri.grids import to_image
from jaxbcs.mri.scan import Scan

POOLED = 16  # repetitions: more than any interleaving has
WIDE_ENOUGH = 12  # samples across a fully sampled block
COHERENT = 0.5  # an average with less than this share of one frame's energy has cancelled in places
VISIBLE = 0.05  # of the brightest pixel of any contrast
NULLED = 0.25  # of a pixel's brightest contrast
MOST_CONTRASTS = 3  # principal components: tissues differ in few ways, and further ones add noise


def shared_centre(
    series: Callable[[np.ndarray], Scan], repetitions: Int[np.ndarray, "repetition member"]
) -> Centre:
    """Returns a slice's centre, with its other contrasts if they show a part that the first one nulls.

    Args:
        series: Returns the scan that has these slices as its frames.
        repetitions: The slices.
    """
    scan = series(repetitions[0])
    centre = _pooled(series, repetitions[:POOLED], offset := peak_offset(scan, 0))
    if scan.kspace.shape[2] == 1 or not centre.full_block().size:
        return centre

    def covering(centres: Iterable[Centre]) -> list[Centre]:
        return [each for each in centres if centre.full_block(each.measured).all()]

    frames = range(scan.kspace.shape[2]) if scan.trajectory is None else ()
    contrasts = covering(centre_of(_frame(scan, frame), 0, offset) for frame in frames)
    if len(contrasts) < len(frames) or not contrasts:  # frames that take turns fill it only together
        contrasts += covering(centre_of(series(echo), 0, offset) for echo in repetitions[:POOLED].T[1:])
    return _with_contrasts(centre, [each.kspace for each in contrasts])


def _pooled(series: Callable[[np.ndarray], Scan], repetitions: np.ndarray, offset: Offset) -> Centre:
    """Returns the first echo's average over time, unless one frame or all echoes together serve better.

    Averaging fills the gaps of interleaved frames and lowers the noise, but cancels where the phase moves.
    """
    scan = series(repetitions[:, 0])
    centre = centre_of(scan, 0, offset)
    if _width(centre) < WIDE_ENOUGH and repetitions.shape[1] > 1:
        return max(centre, centre_of(series(repetitions.ravel()), 0, offset), key=_width)
    if scan.kspace.shape[2] > 1 and scan.trajectory is None:
        alone = centre_of(_frame(scan, 0), 0, offset)
        if _width(alone) >= WIDE_ENOUGH and _energy(centre) < COHERENT * _energy(alone):
            return alone
    return centre


def _with_contrasts(centre: Centre, contrasts: list[np.ndarray]) -> Centre:
    """Adds the contrasts if any shows what the centre hides, and puts first the one that hides least."""
    every = np.stack([centre.kspace, *contrasts])
    blocks = centre.full_block(every) / (abs(every).max() or 1)
    brightness = np.linalg.norm(to_image(blocks * taper(blocks[0], np.hanning)), axis=1)
    brightest = brightness.max(axis=0)
    shown = brightest > VISIBLE * brightest.max()
    least = (brightness[:, shown] / brightest[shown]).min(axis=1, initial=1)
    if least[0] >= NULLED:
        return centre
    weights = np.linalg.svd(blocks.reshape(len(blocks), -1), full_matrices=False)[0][:, :MOST_CONTRASTS]
    components = np.tensordot(weights.conj().T, every, 1)
    return centre._replace(kspace=every[least.argmax()], contrasts=tuple(components))


def _frame(scan: Scan, frame: int) -> Scan:
    return replace(scan, kspace=scan.kspace[:, :, frame, None], mask=scan.mask[:, frame, None])


def _width(centre: Centre) -> int:
    sides = zip(centre.full_block().shape[1:], centre.measured.shape, strict=True)
    return min((side for side, size in sides if size > 1), default=0)


def _energy(centre: Centre) -> float:
    return float((abs(centre.kspace).astype(float) ** 2).sum())
