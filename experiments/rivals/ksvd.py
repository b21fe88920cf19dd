"""Synthesis dictionaries: sparse coding by OMP, and learning by K-SVD. Signals and atoms are rows.

This is NumPy because most signals need few atoms, and arrays that shrink skip the finished ones.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact, Int

SIGNALS_AT_ONCE = 4096

Dictionary = Inexact[np.ndarray, "atom n"]
Signals = Inexact[np.ndarray, "signal n"]


class Code(NamedTuple):
    """signals = sum(weights * dictionary[atoms]) + residual. An unused place has atom -1 and weight 0."""

    atoms: Int[np.ndarray, "signal sparsity"]
    weights: Inexact[np.ndarray, "signal sparsity"]
    residual: Signals


def omp(dictionary: Dictionary, signals: Signals, sparsity: int, error: float) -> Code:
    """Orthogonal matching pursuit: adds up to `sparsity` atoms, until the residual is within `error`."""
    shape = (len(signals), sparsity)
    code = Code(np.full(shape, -1, np.int32), np.zeros(shape, signals.dtype), signals.copy())
    conjugate = dictionary.conj().T
    gram = dictionary.conj() @ dictionary.T + 1e-6 * np.eye(len(dictionary), dtype=np.float32)
    for first in range(0, len(signals), SIGNALS_AT_ONCE):
        active = np.arange(first, min(first + SIGNALS_AT_ONCE, len(signals)))
        for used in range(1, sparsity + 1):
            residual = code.residual[active]
            unfinished = np.vecdot(residual, residual).real > error**2
            active, residual = active[unfinished], residual[unfinished]
            if not len(active):
                break
            correlations = residual @ conjugate
            code.atoms[active, used - 1] = abs(correlations).argmax(axis=1)
            atoms = code.atoms[active, :used]
            chosen = np.take_along_axis(correlations, atoms, 1)[..., None]
            change = np.linalg.solve(gram[atoms[:, :, None], atoms[:, None]], chosen).mT
            code.weights[active, :used] += change[:, 0]
            code.residual[active] = residual - (change @ dictionary[atoms])[:, 0]
    return code


def ksvd(
    dictionary: Dictionary, signals: Signals, sparsity: int, error: float, iterations: int
) -> Dictionary:
    """K-SVD (Aharon, Elad and Bruckstein, 2006). An unused atom becomes one of the worst-coded signals.

    Each rank-one fit is one power iteration from the old atom, as in Rubinstein, Zibulevsky and Elad (2008).
    """
    dictionary = dictionary.copy()
    for _ in range(iterations):
        atoms, weights, residual = omp(dictionary, signals, sparsity, error)
        rows, places = np.nonzero(atoms >= 0)
        worst = np.argsort(-np.vecdot(residual, residual).real)
        atoms, weights = atoms[rows, places], weights[rows, places]
        for atom, spare in enumerate(np.resize(worst, len(dictionary))):
            users, old = rows[atoms == atom], weights[atoms == atom]
            unexplained = residual[users] + np.outer(old, dictionary[atom])
            direction = old.conj() @ unexplained if len(users) else signals[spare]
            if norm := np.linalg.norm(direction):
                dictionary[atom] = direction / norm
            residual[users] = unexplained - np.outer(unexplained @ dictionary[atom].conj(), dictionary[atom])
    return dictionary
