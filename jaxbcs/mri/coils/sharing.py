"""The one centre of k-space from which a slice's echoes, frames and repetitions all get their maps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from jaxbcs.mri.coils.calibration import Centre, centre_of
from jaxbcs.mri.scan import Scan

POOLED = 16  # repetitions: more than any interleaving has
WIDE_ENOUGH = 12  # samples across a fully sampled block
COHERENT = 0.5  # an average with less than this share of one frame's energy has cancelled in places


def shared_centre(
    series: Callable[[np.ndarray], Scan], repetitions: Int[np.ndarray, "repetition member"]
) -> Centre:
    """Returns the first echo's average over time, unless one frame or all echoes together serve better.

    Averaging fills the gaps of interleaved frames and lowers the noise, but cancels where the phase moves.

    Args:
        series: Returns the scan that has these slices as its frames.
        repetitions: The slices.
    """
    scan = series(repetitions[:POOLED, 0])
    centre = centre_of(scan, 0)
    if _width(centre) < WIDE_ENOUGH and repetitions.shape[1] > 1:
        return max(centre, centre_of(series(repetitions[:POOLED].ravel()), 0), key=_width)
    if scan.kspace.shape[2] > 1 and scan.trajectory is None:
        alone = centre_of(replace(scan, kspace=scan.kspace[:, :, :1], mask=scan.mask[:, :1]), 0)
        if _width(alone) >= WIDE_ENOUGH and _energy(centre) < COHERENT * _energy(alone):
            return alone
    return centre


def _width(centre: Centre) -> int:
    sides = zip(centre.full_block().shape[1:], centre.measured.shape, strict=True)
    return min((side for side, size in sides if size > 1), default=0)


def _energy(centre: Centre) -> float:
    return float((abs(centre.kspace).astype(float) ** 2).sum())
