"""The two ways in which GE's volumes, such as those on mridata.org, depart from ISMRMRD's convention."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Readout

AT_THE_ENDS = -0.3  # between neighbouring partitions: 1 is all signal mid-slab, and -1 all at its two ends


def unpacked(
    readouts: list[Readout], protocol: Protocol, vendor: str, notes: list[str]
) -> tuple[list[Readout], Protocol]:
    """Returns the readouts and the grid of a scan that is declared as a volume. Adds to `notes`."""
    imaging = [each for each in readouts if each.imaging]
    if len({each.partition for each in imaging}) == 1 < len({each.counters.slice for each in imaging}):
        notes.append("the volume is stored as slices, which were transformed along z already")
        thickness = protocol.recon_view[0] / protocol.recon[0]
        return [each._replace(partition=0) for each in readouts], replace(
            protocol,
            encoded=(1, *protocol.encoded[1:]),
            recon=(1, *protocol.recon[1:]),
            recon_view=(thickness, *protocol.recon_view[1:]),
        )
    if vendor[:2] in ("ge", "") and _coherence(imaging) < AT_THE_ENDS:
        found = "the signal lies at the two ends of the slab, as when every second partition is negated"
        if vendor:
            notes.append(f"{found}, which is GE's way: that was undone")
            return [r._replace(samples=-r.samples) if r.partition % 2 else r for r in readouts], protocol
        warnings.warn(f"{found}: if so, shift the image by half along z, with fftshift", stacklevel=2)
    return readouts, protocol


def _coherence(imaging: Sequence[Readout]) -> float:
    """Returns the correlation of neighbouring partitions, which is the signal's mean cosine along z."""
    lines = {(each.counters, each.line, each.samples.shape, each.partition): each.samples for each in imaging}
    product, power = 0.0, np.finfo(float).tiny
    for (*place, partition), samples in lines.items():
        if (neighbour := lines.get((*place, partition + 1))) is not None:  # type: ignore[arg-type]
            pair = np.array([samples, neighbour], complex)
            product, power = product + np.vdot(*pair).real, power + np.vdot(pair, pair).real / 2
    return float(product / power)
