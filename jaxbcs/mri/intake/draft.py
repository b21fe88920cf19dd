"""K-space while it is checked and mended. It is copied at most once, and only if it must change."""

import math
from collections.abc import Callable

import numpy as np

from jaxbcs.mri.intake.values import check_range

CHUNK = 1 << 20  # samples whose magnitudes are held at a time


class Draft:
    """K-space in the layout of a `Scan`, and what is known so far of where it was measured.

    Attributes:
        kspace: (slice, coil, time, *samples).
        envelope: The greatest magnitude among the coils, (slice, time, *samples). Most checks need no more.
        mask: True where measured, shaped as the envelope.
    """

    def __init__(self, kspace: np.ndarray, owned: bool) -> None:
        """Takes k-space, which is changed in place only if it is `owned`."""
        self.kspace, self._owned = kspace, owned and kspace.flags.writeable
        self.envelope = envelope_of(kspace)
        self.mask = np.broadcast_to(True, self.envelope.shape)

    @property
    def peak(self) -> tuple[int, int]:
        """The slice and the frame with the strongest sample."""
        peaks = np.fmax.reduce(self.envelope, axis=tuple(range(2, self.envelope.ndim)))
        index, frame = np.unravel_index(np.nan_to_num(peaks).argmax(), peaks.shape)
        return int(index), int(frame)

    def strongest(self) -> np.ndarray:
        """Returns the (coil, *samples) of that slice and frame."""
        index, frame = self.peak
        return self.kspace[index, :, frame]

    def writable(self) -> np.ndarray:
        """Returns k-space that may be changed in place."""
        if not self._owned:
            self.kspace, self._owned = self.kspace.copy(order="K"), True
        return self.kspace

    def rewrite(self, change: Callable[[np.ndarray], np.ndarray]) -> None:
        """Applies a function to the (*samples) of each slice, coil and frame."""
        kspace = self.writable()
        for index in np.ndindex(kspace.shape[:3]):
            kspace[index] = change(kspace[index])
        self.envelope = envelope_of(kspace)

    def keep(self, mask: np.ndarray) -> None:
        """Makes this the mask, zeroes whatever lies outside it, and checks the rest."""
        self.mask = mask
        for index, outside in enumerate(~part for part in mask):
            if (outside & (self.envelope[index] != 0)).any():
                np.copyto(self.writable()[index], 0, where=outside)
                np.copyto(self.envelope[index], 0, where=outside)
        if not np.isfinite(peak := self.envelope.max()):
            bad = sum(np.count_nonzero(~np.isfinite(part)) for part in self.kspace)
            raise ValueError(
                f"kspace has NaN or infinity in {bad} of its samples: give a mask that leaves them out"
            )
        check_range("kspace", peak, self.kspace.dtype)


def envelope_of(kspace: np.ndarray) -> np.ndarray:
    """Returns the greatest magnitude along the second axis, reading memory in its own order."""
    envelope = np.empty((len(kspace), *kspace.shape[2:]), kspace.real.dtype)
    axis = int(np.argmax(np.abs(kspace.strides[2:]) * (np.array(kspace.shape[2:]) > 1)))
    for coils, greatest in zip(kspace, envelope, strict=True):
        count = min(math.ceil(coils.size / CHUNK), greatest.shape[axis])
        parts = np.array_split(coils, count, axis + 1), np.array_split(greatest, count, axis)
        for part, out in zip(*parts, strict=True):
            out[...] = np.abs(part).max(axis=0)
    return envelope
