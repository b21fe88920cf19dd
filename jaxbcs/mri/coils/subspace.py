"""The subspace in which small windows of multi-coil k-space lie, told apart from the noise."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, Float, Shaped

FIRST_RANK = 2.5  # per sample of a window: an object seen through smooth maps seldom needs more
OVERSAMPLING = 1.15  # the last vectors of a sketch are inexact


def windows(kspace: Shaped[np.ndarray, "coil z y x"], window: Sequence[int]) -> np.ndarray:
    """Returns the calibration matrix: a column for each position of the window, with all coils in it."""
    views = np.lib.stride_tricks.sliding_window_view(kspace, tuple(window), (1, 2, 3))
    return np.moveaxis(views, (1, 2, 3), (4, 5, 6)).reshape(len(kspace) * math.prod(window), -1)


class Subspace:
    """The leading left singular vectors of a calibration matrix, found as far as they are asked for.

    Args:
        matrix: The calibration matrix.
        window: How many samples a window has in one coil. Noise does not bring the rank below that.
    """

    def __init__(self, matrix: Complex[np.ndarray, "entry position"], window: int):
        self._matrix, self._window = matrix, window
        self._energy = float(np.sum(np.vecdot(matrix, matrix).real, dtype=float))
        self._vectors, self._powers = _leading(matrix, round(FIRST_RANK * window))

    def above(self, threshold: float) -> tuple[Complex[np.ndarray, "entry rank"], float]:
        """Returns the vectors that stand clear of the noise, and above `threshold` times the largest.

        With them comes the root mean square of the matrix's entries that they leave unexplained.
        """
        powers, count = self._powers, len(self._powers)
        noise, edge = _noise_after_each(powers, self._energy, self._matrix.shape)
        clear = (powers > edge**2) | (np.arange(count) < self._window)
        rank = int(np.cumprod(clear & (powers > threshold**2 * powers[0])).sum())
        if OVERSAMPLING * rank <= count or count == min(self._matrix.shape):
            return self._vectors[:, :rank], float(noise[min(rank, count - 1)])
        self._vectors, self._powers = _leading(self._matrix, 2 * count)
        return self.above(threshold)


def _leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, Float[np.ndarray, " count"]]:
    """Returns so many left singular vectors, and their squared values, from a random sketch.

    That takes a fraction of the time of them all (Halko, Martinsson and Tropp, SIAM Review 53:217, 2011).
    """
    probes = np.random.default_rng(0).standard_normal((min(count, *matrix.shape), len(matrix)), np.float32)
    span = np.linalg.qr(matrix @ (probes @ matrix).conj().T)[0]
    reduced = span.conj().T @ matrix
    powers, vectors = np.linalg.eigh(reduced @ reduced.conj().T)
    return span @ vectors[:, ::-1], powers[::-1].astype(float)


def _noise_after_each(
    powers: np.ndarray, energy: float, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Takes the first 0, 1, 2, ... vectors for signal, and the rest of the matrix for noise.

    Returns its deviation, and the largest singular value that it would have by the Marchenko-Pastur law.
    """
    rows, columns = np.subtract.outer(shape, np.arange(len(powers)))
    noise = np.sqrt(np.maximum(energy - np.cumsum(powers) + powers, 0) / (rows * columns))
    return noise, noise * (np.sqrt(rows) + np.sqrt(columns))
