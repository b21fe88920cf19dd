"""Siemens' conventions, which hold in twix files and in the ISMRMRD files converted from them."""

import warnings
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jaxbcs.io.scanners.readouts import Readout

NOISE_BANDWIDTH = 0.793  # of the receiver, relative to its nominal one, as siemens_to_ismrmrd writes it
TICK = 0.0025  # seconds, in a time stamp
WEAKER = 0.7  # lines near the centre of k-space are not this much weaker than those just outside them


def turned(directions: np.ndarray, volume: bool) -> np.ndarray:
    """Returns the directions of the image's (z, y, x), from those of the slice, the phase and the readout.

    Siemens goes from k-space to the image by a forward FFT. The inverse FFT, which everything here uses,
    gives the same image with every encoded axis reversed.
    """
    return directions * np.array([[-1 if volume else 1], [-1], [-1]])


def warn_if_weaker(readouts: Sequence[Readout], remedy: str) -> None:
    """Warns if the lines that were received at a lower gain are still weaker than the lines next to them."""
    if not any(readout.low_gain for readout in readouts):
        return
    lines = sorted((r for r in readouts if r.imaging), key=lambda r: (r.counters, r.partition, r.line))
    power = np.zeros(2)
    for pair in pairwise(lines):
        if pair[0].low_gain != pair[1].low_gain and pair[0].counters == pair[1].counters:
            for line in pair:
                power[int(line.low_gain)] += np.sum(np.abs(line.samples) ** 2, dtype=float)
    if power[1] < WEAKER**2 * power[0]:
        warnings.warn(
            f"the lines flagged for raw data correction have {np.sqrt(power[1] / power[0]):.2f} of their "
            f"neighbours' strength, so the image's contrast is wrong: {remedy}",
            stacklevel=2,
        )
