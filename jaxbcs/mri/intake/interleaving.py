"""Repetitions that take turns at the lines of k-space, and so can calibrate the coils only together."""

from dataclasses import replace

import numpy as np

from jaxbcs.mri.intake.axes import STACKED
from jaxbcs.mri.scan import Scan

POOLED = 16  # repetitions: more than any interleaving has
CENTRE = 12  # lines across the block that calibration needs


def with_pooled_calibration(scan: Scan) -> Scan:
    """Calibrates each slice by the mean of its first echo's repetitions, if only that fills the centre.

    Each repetition can then be taken from the scan, and solved on its own.
    """
    if scan.calibration is not None or scan.kspace.shape[1] == 1 or scan.stack.get("repetition", 1) == 1:
        return scan
    index = np.arange(len(scan.kspace)).reshape([scan.stack.get(name, 1) for name in STACKED])
    repetitions = index[0, :POOLED, 0]  # (repetition, slice)
    hits = sum(scan.mask[each].sum(axis=1, dtype=np.float32) for each in repetitions)
    if _fills_centre(scan.mask[repetitions[0]].any(axis=1)) or not _fills_centre(np.greater(hits, 0)):
        return scan
    pooled = sum(scan.kspace[each].sum(axis=2) for each in repetitions) / np.maximum(hits, 1)[:, None]
    copies = np.broadcast_to(pooled, (len(scan.kspace) // len(pooled), *pooled.shape))
    return replace(
        scan,
        calibration=copies.reshape(-1, *pooled.shape[1:]),
        notes=(*scan.notes, "the repetitions are interleaved, and calibrate the coils together"),
    )


def _fills_centre(measured: np.ndarray) -> bool:
    """Tells whether a (slice, z, y, x) mask has all of the central lines."""
    z, y = (slice(max(size - CENTRE, 0) // 2, (size + CENTRE) // 2) for size in measured.shape[1:3])
    return bool(measured[:, z, y].any(axis=-1).all())
