"""Finding the centre of k-space where a header leaves it at 0, which mostly means "not set"."""

from collections.abc import Sequence

import numpy as np

from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Readout

STRAY = 1 / 16  # the strongest sample lies within this share of the matrix from the centre


def found(readouts: Sequence[Readout], protocol: Protocol) -> tuple[list[Readout], list[str]]:
    """Returns the readouts counted from the centre of k-space along each axis, and what was assumed."""
    readouts, notes = list(readouts), []
    counted = {"partition": protocol.encoded[0], "line": protocol.encoded[1] if protocol.cartesian else 1}
    for name, size in counted.items():
        steps = [getattr(readout, name) for readout in readouts if readout.imaging]
        if size == 1 or min(steps) < 0:
            continue
        if centre := _centre(getattr(_strongest(readouts), name), max(steps) + 1, size):
            readouts = [each._replace(**{name: getattr(each, name) - centre}) for each in readouts]
            notes.append(f"the header gives no centre {name}, so {name} {centre} was taken")
    if protocol.cartesian and not any(
        each.centre or each.kx is not None for each in readouts if each.imaging
    ):
        samples = _strongest(readouts).samples
        peak = int(np.abs(samples).sum(axis=0).argmax()) if samples.size else 0
        length = samples.shape[1]
        centre = _centre(peak, length, protocol.encoded[2])
        readouts = [
            each._replace(centre=each.centre or _own_centre(each, centre, length)) for each in readouts
        ]
        if length < protocol.encoded[2]:
            notes.append(f"the readouts give no centre sample, so sample {centre} was taken")
    return readouts, notes


def _centre(peak: int, count: int, size: int) -> int:
    """Returns the centre among `count` steps: the middle of the matrix or of the steps, else their peak."""
    if count >= size:
        return count // 2
    usual = (size // 2, count // 2, count - size + size // 2)  # the last is that of a late start
    nearest = min(usual, key=lambda centre: abs(centre - peak))
    return nearest if abs(nearest - peak) <= max(1, STRAY * size) else peak


def _own_centre(readout: Readout, centre: int, length: int) -> int:
    """Returns the image's centre sample for a readout as long as the image's, and else the middle one."""
    return centre if readout.samples.shape[1] == length else readout.samples.shape[1] // 2


def _strongest(readouts: Sequence[Readout]) -> Readout:
    imaging = (readout for readout in readouts if readout.imaging)
    return max(imaging, key=lambda readout: np.abs(readout.samples).sum())
