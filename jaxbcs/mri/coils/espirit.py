"""Coil maps by ESPIRiT (Uecker et al., Magn. Reson. Med. 71:990, 2014).

Small windows of multi-coil k-space lie in a subspace. Projecting every window onto it is, in the
image, a small matrix G(r) at each pixel, and the maps are its eigenvectors of eigenvalue 1.

Power iteration finds them, from the low-resolution coil images. That start is nearly the answer, and
it passes its phase on to the maps, which leaves the solver an image that is almost real.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from jaxtyping import Complex, Float

from jaxbcs.mri.coils.calibration import Centre
from jaxbcs.mri.coils.completion import completed, windows

CROP = 0.8
WINDOW = {2: 6, 3: 4}  # by the number of dimensions
NARROWEST_BLOCK = 7
SIGNAL_THRESHOLD = 0.02  # of the largest singular value
POWER_ITERATIONS = 6
ENTRIES_AT_ONCE = 2**18
SURVEY_WIDTH = {2: 24, 3: 12}
FOLDED_EIGENVALUE, FOLDED_SHARE = 0.95, 0.01

Series = Complex[np.ndarray, "... z y x"]
"""The Fourier coefficients of a smooth function of the pixel, with frequency zero at index N // 2."""


def estimate_maps(
    centre: Centre, grid: Sequence[int], sets: int | None = None, crop: float = CROP
) -> tuple[Complex[np.ndarray, "set coil z y x"], str]:
    """Returns maps, orthonormal over the coils wherever they are not cropped, and the name of the method.

    Args:
        centre: The centre of k-space.
        grid: The image's shape.
        sets: 1 or 2. By default 2 if the object folds into the field of view, as a second eigenvalue shows.
        crop: A map is zero where its eigenvalue is below this.
    """
    centre = centre._replace(kspace=_unit_peak(centre.kspace))
    block, method = centre.full_block(), "espirit"
    if any(side < min(NARROWEST_BLOCK, size) for side, size in zip(block.shape[1:], grid, strict=True)):
        warnings.warn(
            f"k-space has no fully sampled centre {NARROWEST_BLOCK} samples wide, so its gaps were filled in "
            "to find the coil maps. Regular or very sparse sampling will stay aliased: give maps for it",
            stacklevel=2,
        )
        block, method, sets = completed(centre, _dimensions(grid)), "completed espirit", sets or 1
    if not block.any():  # any maps explain no signal
        return np.full((sets or 1, len(block), *grid), len(block) ** -0.5, block.dtype), method

    G, images = _projection(block, grid), _tapered(block)
    eigenvalues, vectors = np.linalg.eigh(_survey(G, grid))
    sets = sets or 1 + _is_folded(eigenvalues, _survey(images, grid))
    crop *= eigenvalues.max() > crop  # noise alone has no object to crop to
    second_guess, rows = _second_guess(eigenvalues, vectors), ENTRIES_AT_ONCE // (len(G) ** 2 * grid[2]) + 1
    pieces = []
    for matrices, guess in zip(_evaluate(G, grid, rows), _evaluate(images, grid, rows), strict=True):
        first, value = _leading(matrices, guess)
        maps = [first * (value >= crop)]
        if sets == 2:
            deflated = matrices - (value * first)[:, :, None] * first.conj()[:, None]
            second, value = _leading(deflated, np.broadcast_to(second_guess, guess.shape))
            maps.append(second * (value >= crop))
        pieces.append(np.stack(maps).mT)
    return np.concatenate(pieces, axis=-1).reshape(sets, -1, *grid), method


def _projection(block: Complex[np.ndarray, "coil z y x"], grid: Sequence[int]) -> Series:
    """Returns G, of shape (coil, coil, ...)."""
    widest = WINDOW[_dimensions(grid)]
    window = tuple(max(min(widest, (side - 1) // 2), min(side, 2)) for side in block.shape[1:])
    basis = _signal_subspace(windows(block, window), window)
    projector = (basis @ basis.conj().T).reshape(len(block), *window, len(block), *window)
    G = np.zeros((len(block), len(block), *(2 * side - 1 for side in window)), block.dtype)
    for offset in np.ndindex(window):
        z, y, x = (slice(first, first + side) for first, side in zip(offset, window, strict=True))
        G[..., z, y, x] += projector[:, *offset, :, ::-1, ::-1, ::-1]
    return G / math.prod(window)


def _signal_subspace(columns: np.ndarray, window: Sequence[int]) -> np.ndarray:
    """Returns the left singular vectors that stand clear of both the threshold and the noise."""
    tall = len(columns) > columns.shape[1]
    powers, basis = np.linalg.eigh(columns.conj().T @ columns if tall else columns @ columns.conj().T)
    values, basis = np.sqrt(np.maximum(powers[::-1], 0)), basis[:, ::-1]
    # The lower quartile is noise, and the Marchenko-Pastur law tells from it where noise ends.
    aspect = math.sqrt(min(columns.shape) / max(columns.shape))
    noise_edge = np.quantile(values, 0.25) * (1 + aspect) / (1 - 0.6 * aspect)
    above_noise = max(np.count_nonzero(values > noise_edge), math.prod(window))
    rank = min(np.count_nonzero(values > SIGNAL_THRESHOLD * values[0]), above_noise)
    return columns @ basis[:, :rank] / values[:rank] if tall else basis[:, :rank]


def _is_folded(
    eigenvalues: Float[np.ndarray, "pixel coil"], images: Complex[np.ndarray, "pixel coil"]
) -> bool:
    """Whether enough of the object has a second eigenvalue near 1. Two coils could not unfold two sets."""
    brightness = np.linalg.norm(images, axis=1)
    folded = brightness[eigenvalues[:, -2] > FOLDED_EIGENVALUE].sum()
    return images.shape[1] > 2 and bool(folded > FOLDED_SHARE * brightness.sum())


def _second_guess(eigenvalues: np.ndarray, vectors: np.ndarray) -> Complex[np.ndarray, " coil"]:
    """Returns the one vector most like the second eigenvectors. Starting from it keeps their phase smooth."""
    second = vectors[..., -2] * eigenvalues[:, -2:-1] ** 4
    guess = np.linalg.eigh(second.T @ second.conj())[1][:, -1]
    return guess * guess[abs(guess).argmax()].conj()


def _leading(matrices: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each pixel's leading eigenvector, (pixel, coil), and its eigenvalue, (pixel, 1)."""
    vectors, _ = _normalised(vectors)
    for _ in range(POWER_ITERATIONS):
        vectors, values = _normalised((matrices @ vectors[..., None])[..., 0])
    return vectors, values


def _survey(series: Series, grid: Sequence[int]) -> np.ndarray:
    """Returns a series' values as (pixel, ...) on a coarse grid."""
    width = SURVEY_WIDTH[_dimensions(grid)]
    return np.concatenate(list(_evaluate(series, [min(size, width) for size in grid], width)))


def _dimensions(grid: Sequence[int]) -> int:
    return 3 if min(grid) > 1 else 2


def _evaluate(series: Series, grid: Sequence[int], rows: int) -> Iterator[np.ndarray]:
    """Yields a series' values as (pixel, ...), so many rows of the grid at a time."""
    along_z, along_y, along_x = (
        np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, np.arange(m) - m // 2) / n).astype(series.dtype)
        for n, m in zip(grid, series.shape[-3:], strict=True)
    )
    coefficients = np.moveaxis(series.reshape(-1, *series.shape[-3:]), 0, -1)
    for waves in along_z:
        lines = np.tensordot(along_y, np.tensordot(waves, coefficients, 1), 1)
        for first in range(0, grid[1], rows):
            yield (along_x @ lines[first : first + rows]).reshape(-1, *series.shape[:-3])


def _tapered(kspace: Series) -> Series:
    """Applies a Hann window, against ringing."""
    tapers = (np.cos(np.pi * (np.arange(n) - n // 2) / (n + 1)) ** 2 for n in kspace.shape[1:])
    return kspace * reduce(np.multiply.outer, tapers).astype(kspace.real.dtype)


def _normalised(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns unit vectors, uniform in place of zero, and the norms."""
    norms = np.sqrt(np.vecdot(vectors, vectors).real)[:, None]
    units = vectors * (1 / np.where(norms > 0, norms, 1))
    units[norms[:, 0] == 0] = vectors.shape[1] ** -0.5
    return units, norms


def _unit_peak(kspace: np.ndarray) -> np.ndarray:
    return kspace / (abs(kspace).max() or 1)
