"""Gradient delays of radial scans, found from the data where spokes cross.

A delay moves a spoke that advances by u per sample by S u, for a small symmetric matrix S. Two spokes
measure the same values where they really cross, so S is the matrix that makes them agree there. This is the
idea of RING (Rosenzweig, Holme and Uecker, 2019), fitted here to the values themselves.
"""

from collections.abc import Callable

import numpy as np

from jaxbcs.mri.intake import spokes

LONGEST = 4  # samples of delay that are looked for
SHORTEST = 0.04  # samples of delay that are worth correcting
EVIDENCE = 0.5  # a delay must at least halve the disagreement
FINENESS = 32  # interpolated points per sample
MOST_SPOKES = 96


def corrected(
    positions: np.ndarray, kspace: np.ndarray, mask: np.ndarray, shape: tuple[int, ...], readout: int
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Returns positions with the delay that the data shows, if any, and a note of it.

    Args:
        positions: (time or 1, sample, axis), in cycles per field of view.
        kspace: One slice's (coil, time, sample).
        mask: Its (time, sample).
        shape: The image's shape.
        readout: The samples in a spoke.
    """
    axes = [axis for axis in range(len(shape)) if axis != spokes.stack_axis(positions)]
    lines = (positions / shape).reshape(len(positions), -1, readout, len(shape))
    steps = (lines[:, :, -1] - lines[:, :, 0])[..., axes] / max(readout - 1, 1)
    frames = np.arange(len(mask)) % len(lines)
    central = ~np.delete(lines[:, :, 0], axes, axis=-1).any(axis=-1)  # of a stack, the plane kz = 0
    usable = mask.reshape(len(mask), -1, readout).all(axis=-1) & central[frames]
    frame, spoke = (indices[_spread(usable)] for indices in np.nonzero(usable))
    centre = _common_centre(lines[frames[frame], spoke][..., axes])
    if centre is None:
        return positions, ()
    samples = kspace.reshape(*kspace.shape[:2], -1, readout)[:, frame, spoke]
    delay = _estimate(_about(samples, centre), steps[frames[frame], spoke], frame)
    if delay is None:
        return positions, ()
    lines[..., axes] += (steps @ delay)[:, :, None]
    sizes = " and ".join(f"{size:.2f}" for size in delay.diagonal())
    note = f"the spokes were moved by a gradient delay of {sizes} samples, found from the data"
    moved = positions.copy()
    moved[..., axes] = (lines * shape).reshape(positions.shape)[..., axes]
    return moved, (note,)


def _spread(usable: np.ndarray) -> np.ndarray:
    """Returns which of the usable (frame, spoke) to use: the last frames whole, or spokes from all of one."""
    count = int(usable.sum())
    span = min(count, max(MOST_SPOKES, int(usable[-1].sum())))
    return np.linspace(count - span, count - 1, min(count, MOST_SPOKES)).astype(int)


def _common_centre(lines: np.ndarray) -> float | None:
    """Returns the sample at which all (spoke, sample, axis) cross the centre in even steps, if they do."""
    count, length, _ = lines.shape
    if count < 4 or length < 4 * LONGEST:
        return None
    steps = (lines[:, -1] - lines[:, 0]) / (length - 1)
    sizes = np.linalg.norm(steps, axis=-1)
    if not sizes.all():
        return None
    centre = float(np.median(-(lines[:, 0] * steps).sum(axis=-1) / sizes**2))
    ideal = (np.arange(length) - centre)[:, None] * steps[:, None]
    regular = np.abs(lines - ideal).max() < 0.02 * sizes.min()
    return centre if regular and 2 * LONGEST <= centre <= length - 2 * LONGEST else None


def _about(samples: np.ndarray, centre: float) -> np.ndarray:
    """Returns (coil, spoke, sample) values finely interpolated about the centre, as (spoke, point, coil)."""
    places = centre + np.arange(-2 * LONGEST * FINENESS, 2 * LONGEST * FINENESS + 1) / FINENESS
    near = np.flatnonzero(np.abs(np.arange(samples.shape[-1]) - centre) <= 16 * LONGEST)
    samples = samples[..., near] / max(np.abs(samples).max(), np.finfo(np.float32).tiny)
    weights = np.sinc(near[:, None] - places).astype(samples.dtype)
    return (samples.reshape(-1, len(near)) @ weights).reshape(*samples.shape[:2], -1).transpose(1, 2, 0)


def _estimate(values: np.ndarray, steps: np.ndarray, frame: np.ndarray) -> np.ndarray | None:
    """Returns S, or None if the spokes agree nearly as well without it."""
    directions = steps / np.linalg.norm(steps, axis=-1, keepdims=True)
    alike = np.where(frame[:, None] == frame, np.abs(directions @ directions.T), 1)
    partners = np.stack([np.abs(alike - cosine).argmin(axis=1) for cosine in (0, 0.4, 0.7)], axis=1)
    pairs = np.stack([np.arange(len(steps)).repeat(3), partners.ravel()], axis=1)
    pairs = pairs[alike[*pairs.T] < 0.8]
    if len(pairs) < 6 or not values.any():
        return None
    first, second = steps[pairs.T]
    crossing = np.linalg.pinv(np.stack([first, -second], axis=-1))
    basis = np.eye(3)[None]  # in 3-D, spokes with unlike delays would not cross
    if steps.shape[1] == 2:
        basis = np.array([np.eye(2), [[1, 0], [0, -1]], [[0, 1], [1, 0]]])
    moves = np.einsum("pij,bjk,pk->pib", crossing, basis, second - first)

    def disagreement(weights: np.ndarray) -> np.ndarray:
        places = ((moves @ weights + 2 * LONGEST) * FINENESS).clip(0, values.shape[1] - 1.001)
        below, part = places.astype(int), places[..., None] % 1
        met = (1 - part) * values[pairs, below] + part * values[pairs, below + 1]
        return np.ravel((met[:, 0] - met[:, 1]) / np.linalg.norm(met)).view(float)

    starts = np.outer(np.arange(-LONGEST, LONGEST + 0.1, 0.25), np.eye(len(basis))[0])
    costs = np.array([_cost(disagreement(start)) for start in starts])
    good = starts[costs <= 1.5 * costs.min()]
    weights = _refined(disagreement, good[np.abs(good[:, 0]).argmin()])
    delay = np.tensordot(weights, basis, 1)
    before, after = (_cost(disagreement(each)) for each in (0 * weights, weights))
    plain = before > 1e-6 and after < min(EVIDENCE * before, 0.1)
    return delay if plain and SHORTEST < np.abs(delay).max() <= LONGEST else None


def _refined(residual: Callable[[np.ndarray], np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Takes Gauss-Newton steps for as long as they help."""
    for _ in range(10):
        current = residual(weights)
        slopes = [(residual(weights + step) - current) * FINENESS for step in np.eye(len(weights)) / FINENESS]
        trial = weights - np.linalg.lstsq(np.transpose(slopes), current, rcond=1e-2)[0].clip(-0.5, 0.5)
        if _cost(residual(trial)) > 0.999 * _cost(current):
            break
        weights = trial
    return weights


def _cost(residual: np.ndarray) -> float:
    return float(np.square(residual).sum())
