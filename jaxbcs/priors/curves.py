"""A first union for a series: one transform for each kind of signal curve that the image holds."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Inexact

from jaxbcs.priors.transforms import dct

SAMPLES, ROUNDS = 4000, 12  # of k-means: it only has to start the learning


def curve_transforms(
    x: Inexact[np.ndarray, "*image"], patch: Sequence[int], clusters: int
) -> Inexact[np.ndarray, "cluster n n"]:
    """Sorts the curves along the patch's first axis by shape, and returns each kind's principal curves
    times the DCT in space.

    Learning from the DCT along the series would take hundreds of iterations to find these.
    """
    curves = _typical_curves(x, patch)
    centres = curves[:, :clusters].T
    for _ in range(ROUNDS):
        likeness = centres.conj() @ curves
        member = abs(likeness).argmax(0) == np.arange(clusters)[:, None]
        centres = _unit((member * likeness.conj()) @ curves.T, 1)
    bases = (np.linalg.eigh(curves[:, own] @ curves[:, own].conj().T)[1][:, ::-1] for own in member)
    return np.stack([np.kron(basis.conj().T, dct(tuple(patch[1:]))) for basis in bases]).astype(x.dtype)


def _typical_curves(x: np.ndarray, patch: Sequence[int]) -> Inexact[np.ndarray, "frame sample"]:
    """Returns the mean curves of some patches, drawn by brightness, with unit norm."""
    for axis in range(1 - len(patch), 0):
        x = sum(np.roll(x, shift, axis) for shift in range(patch[axis]))  # type: ignore[assignment]
    frames = np.moveaxis(x, -len(patch), 0)
    whole = len(frames) // patch[0] * patch[0]
    curves = frames[:whole].reshape(whole // patch[0], patch[0], -1).swapaxes(0, 1).reshape(patch[0], -1)
    brightness = np.cumsum(np.linalg.norm(curves, axis=0), dtype=float)
    drawn = np.searchsorted(brightness, np.random.default_rng(0).random(SAMPLES) * brightness[-1])
    return _unit(curves[:, drawn], 0)


def _unit(vectors: np.ndarray, axis: int) -> np.ndarray:
    norms = np.linalg.norm(vectors, axis=axis, keepdims=True)
    return vectors / np.where(norms > 0, norms, 1)
