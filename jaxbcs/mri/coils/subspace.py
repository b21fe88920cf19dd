"""The subspace in which small windows of multi-coil k-space lie, told apart from the noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Shaped

FIRST_RANK = 2.5  # per sample of a window: an object seen through smooth maps seldom needs more
OVERSAMPLING = 1.15  # the last vectors of a sketch are inexact


class Subspace(NamedTuple):
    """Leading left singular vectors of a calibration matrix.

    Attributes:
        basis: The vectors, each a window of all coils.
        noise: The root mean square of the matrix's entries that they leave unexplained.
    """

    basis: Complex[np.ndarray, "entry rank"]
    noise: float


def windows(kspace: Shaped[np.ndarray, "coil z y x"], window: Sequence[int]) -> np.ndarray:
    """Returns the calibration matrix: a column for each position of the window, with all coils in it."""
    views = np.lib.stride_tricks.sliding_window_view(kspace, tuple(window), (1, 2, 3))
    return np.moveaxis(views, (1, 2, 3), (4, 5, 6)).reshape(len(kspace) * math.prod(window), -1)


def signal_subspace(matrix: Complex[np.ndarray, "entry position"], window: int, threshold: float) -> Subspace:
    """Returns the singular vectors that stand clear of the noise, and above `threshold` times the largest.

    Args:
        matrix: The calibration matrix.
        window: How many samples a window has in one coil. Noise does not bring the rank below that.
        threshold: The least singular value, relative to the largest.
    """
    energy, count = float(np.sum(np.vecdot(matrix, matrix).real, dtype=float)), round(FIRST_RANK * window)
    while True:
        basis, powers = _leading(matrix, count)
        noise, edge = _noise_after_each(powers, energy, matrix.shape)
        clear = (powers > threshold**2 * powers[0]) & ((powers > edge**2) | (np.arange(len(powers)) < window))
        rank = int(np.cumprod(clear).sum())
        if OVERSAMPLING * rank <= count or count >= min(matrix.shape):
            return Subspace(basis[:, :rank], float(noise[min(rank, len(noise) - 1)]))
        count = round(1.5 * count)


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
