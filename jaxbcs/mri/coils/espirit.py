"""Coil maps by ESPIRiT (Uecker et al., Magn. Reson. Med. 71:990, 2014).

Small windows of multi-coil k-space lie in a subspace. Projecting every window onto it is, in the
image, a small matrix G(r) at each pixel, and the maps are its eigenvectors of eigenvalue 1.

They are smooth, so they are found on a coarse grid, by power iteration from the low-resolution coil images.
They also take on the phase of those images, which leaves the solver an image that is almost real.
"""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Complex, Float, Shaped

from jaxbcs.mri.coils import resampling
from jaxbcs.mri.coils.calibration import Centre
from jaxbcs.mri.coils.completion import completed
from jaxbcs.mri.coils.resampling import Places, Series
from jaxbcs.mri.coils.subspace import Subspace, windows
from jaxbcs.mri.grids import phase_ramp

CROP = 0.8
WINDOW = {2: 6, 3: 4}  # by the number of dimensions
COARSE_WIDTH = {2: 48, 3: 32}  # about eight points to the shortest wave in G
NARROWEST_BLOCK = 7
THRESHOLD = 0.02  # of the largest singular value. A lower one widens the maps' support, which costs quality
FAINT_THRESHOLDS = (0.006, 0.002)  # tried in turn, only around an object that the maps have missed
FAINTEST = 0.003  # of the brightest pixel: just above the side lobes of a Blackman window
SKIRT = 0.25  # beyond an edge, the low-resolution image falls to less than this within one of its pixels
POWER_ITERATIONS = 6
FOLDED_EIGENVALUE, FOLDED_SHARE = 0.95, 0.01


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
    peak = abs(centre.kspace).max() or 1
    centre = centre.mapped(lambda kspace: kspace / peak)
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

    images = block * resampling.taper(block, np.hanning)
    contrasts = [centre.full_block(each) for each in centre.contrasts if method == "espirit"]
    first, *others = _coarse_maps(contrasts or [block], images, grid, sets, keep_faint=method == "espirit")
    crop *= _norm(first).max() > crop  # noise alone has no object to crop to

    maps = np.empty((1 + len(others), len(block), *grid), block.dtype)
    guides = resampling.planes(images, resampling.pixels(grid))
    for z, (vectors, guide) in enumerate(zip(resampling.refined(first, grid), guides, strict=True)):
        _write_map(maps[0, :, z], vectors, guide, crop)
    for second in others:
        guide = _most_alike(second)
        for z, vectors in enumerate(resampling.refined(second, grid)):
            leading = np.moveaxis(maps[0, :, z], 0, -1)
            _write_map(maps[1, :, z], vectors - leading * np.vecdot(leading, vectors)[..., None], guide, crop)
    if any(centre.offset):  # the ramp of an echo that is off the middle, which the image is spared
        maps *= phase_ramp(grid, centre.offset).astype(maps.dtype)
    return maps, method


def _coarse_maps(
    contrasts: list[Series], images: Series, grid: Sequence[int], sets: int | None, keep_faint: bool
) -> Complex[np.ndarray, "set z y x coil"]:
    """Returns the eigenvectors of G on the coarse grid, each as long as its eigenvalue."""
    block = contrasts[0]
    widest, places = WINDOW[_dimensions(grid)], resampling.coarsened(grid, COARSE_WIDTH[_dimensions(grid)])
    window = tuple(max(min(widest, (side - 1) // 2), min(side, 2)) for side in block.shape[1:])
    subspace = Subspace(np.hstack([windows(each, window) for each in contrasts]), math.prod(window))
    guess = resampling.evaluated(images, places)
    basis, noise = subspace.above(THRESHOLD)
    found = _eigenvectors(_projection(basis, window), places, guess, sets or 2)
    found = found[: sets or 1 + _is_folded(_norm(found[1]), guess)]
    signal = np.any([_shows_signal(each, noise, places) for each in contrasts], axis=0) & keep_faint
    wanted = _largest_within(signal & (_norm(found[0]) < CROP), 0.5, block)
    for threshold in FAINT_THRESHOLDS:
        if (missed := signal & (_norm(found[0]) < CROP)).any():
            faint = _eigenvectors(_projection(subspace.above(threshold)[0], window), places, guess, 1)
            found[0] = np.where(_largest_within(missed, 2, block)[..., None], faint[0], found[0])
    found[0, wanted] = _unit(found[0, wanted])  # however rough its maps are, what shows is not cropped
    return found


def _projection(basis: Complex[np.ndarray, "entry rank"], window: Sequence[int]) -> Series:
    """Returns G, of shape (coil, coil, ...)."""
    coils = len(basis) // math.prod(window)
    projector = (basis @ basis.conj().T).reshape(coils, *window, coils, *window)
    G = np.zeros((coils, coils, *(2 * side - 1 for side in window)), basis.dtype)
    for offset in np.ndindex(*window):
        z, y, x = (slice(first, first + side) for first, side in zip(offset, window, strict=True))
        G[..., z, y, x] += projector[:, *offset, :, ::-1, ::-1, ::-1]
    return G / math.prod(window)


def _eigenvectors(
    G: Series, places: Places, guess: Complex[np.ndarray, "z y x coil"], count: int
) -> Complex[np.ndarray, "count z y x coil"]:
    """Returns the first one or two eigenvectors, each as long as its eigenvalue."""
    found = np.empty((count, *guess.shape), guess.dtype)
    for z, matrices in enumerate(resampling.planes(G, places)):
        found[0, z] = _power_iteration(matrices, guess[z])
        if count == 2:
            matrices -= found[0, z][..., None] * _unit(found[0, z]).conj()[..., None, :]
            strongest = np.diagonal(matrices, 0, -2, -1).real.argmax(-1)[..., None, None]
            found[1, z] = _power_iteration(matrices, np.take_along_axis(matrices, strongest, -1)[..., 0])
    return found


def _power_iteration(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Returns each pixel's leading eigenvector times its eigenvalue, which is at most 1."""
    vectors = _unit(vectors)[..., None]
    for _ in range(POWER_ITERATIONS - 1):
        vectors = matrices @ vectors
    return (matrices @ _unit(vectors[..., 0])[..., None])[..., 0]


def _is_folded(second: Float[np.ndarray, "z y x"], images: Complex[np.ndarray, "z y x coil"]) -> bool:
    """Whether enough of the object has a second eigenvalue near 1. Two coils could not unfold two sets."""
    brightness = _norm(images)
    folded = brightness[second > FOLDED_EIGENVALUE].sum()
    return images.shape[-1] > 2 and bool(folded > FOLDED_SHARE * brightness.sum())


def _shows_signal(block: Series, noise: float, places: Places) -> Bool[np.ndarray, "z y x"]:
    """Returns where the low-resolution image is neither noise, nor the blur or ringing of a brighter part."""
    taper = resampling.taper(block, np.blackman)
    brightness = _norm(resampling.evaluated(block * taper, places))
    floor = max(3 * noise * math.sqrt(len(block) * np.sum(taper**2)), FAINTEST * brightness.max())
    return brightness > np.maximum(floor, SKIRT * _largest_within(brightness, 1, block))


def _largest_within(values: Shaped[np.ndarray, "z y x"], distance: float, block: Series) -> np.ndarray:
    """Returns the largest value within so many pixels of the low-resolution image."""
    for axis, side in enumerate(block.shape[1:]):
        reach = math.ceil(distance * values.shape[axis] / side)
        values = np.max([np.roll(values, shift, axis) for shift in range(-reach, reach + 1)], axis=0)
    return values


def _most_alike(vectors: Complex[np.ndarray, "... coil"]) -> Complex[np.ndarray, " coil"]:
    """Returns the one vector most like the longest of these. Its phase is smooth where they matter."""
    weighted = (vectors * _norm(vectors)[..., None] ** 3).reshape(-1, vectors.shape[-1])
    common = np.linalg.eigh(weighted.T @ weighted.conj())[1][:, -1]
    return common * common[abs(common).argmax()].conj()


def _write_map(
    plane: Complex[np.ndarray, "coil y x"],
    vectors: Complex[np.ndarray, "y x coil"],
    guide: np.ndarray,
    crop: float,
) -> None:
    """Writes the eigenvectors as unit vectors in phase with the guide, or as zero if they are too short."""
    values = _norm(vectors)
    scale = (values >= crop) / np.where(values > 0, values, np.inf)
    np.multiply(np.moveaxis(vectors, -1, 0), scale * resampling.phase(np.vecdot(vectors, guide)), out=plane)


def _dimensions(grid: Sequence[int]) -> int:
    return 3 if min(grid) > 1 else 2


def _norm(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    return np.sqrt(np.einsum("...c,...c->...", parts, parts))


def _unit(vectors: np.ndarray) -> np.ndarray:
    """Returns unit vectors, uniform in place of zero."""
    norms = _norm(vectors)
    units = vectors * (1 / np.where(norms > 0, norms, 1))[..., None]
    units[norms == 0] = vectors.shape[-1] ** -0.5
    return units
