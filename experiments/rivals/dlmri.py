"""DLMRI (Ravishankar and Bresler, IEEE Trans. Med. Imaging 30:1028, 2011): a dictionary learned by K-SVD."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Array

from experiments.rivals.ksvd import Dictionary, Signals, ksvd, omp
from experiments.rivals.splitting import Image, fit_data, zero_filled
from jaxbcs import Operator
from jaxbcs.patches import PatchGrid


def dlmri(
    op: Operator,
    y: Array,
    *,
    patch: int = 6,
    atoms: int | None = None,
    sparsity: int | None = None,
    errors: tuple[float, float] = (0.48, 0.15),
    iterations: int = 25,
    learning_iterations: int = 20,
    training_patches: int = 14_400,
    nu: float = 1e6,
    seed: int = 0,
) -> Image:
    """Solves the paper's problem P0: learns a dictionary, codes every patch with it, and fits the data.

    The defaults are those of the paper's section 5.1. They needed no tuning on its 7x case.

    Args:
        op: The operator A.
        y: The measurements.
        patch: The side of a patch, which has n pixels.
        atoms: The size of the dictionary; by default 4 n.
        sparsity: The most atoms for a patch; by default n / 5, which is 7.
        errors: The l2 error allowed per patch, in the first and the last iteration.
        iterations: Alternations between the dictionary and the image.
        learning_iterations: K-SVD iterations in each.
        training_patches: How many random patches K-SVD sees.
        nu: The weight of the data.
        seed: For the choice of those patches.
    """
    x, rng = zero_filled(op, y), np.random.default_rng(seed)
    grid = PatchGrid(x.shape, patch, 1)
    atoms, sparsity = atoms or 4 * grid.size, sparsity or max(round(grid.size / 5), 1)
    for error in np.linspace(*errors, iterations).tolist():
        patches = np.asarray(_patches(grid, x))
        training = rng.choice(patches, min(training_patches, len(patches)), replace=False)
        dictionary = ksvd(
            _first_dictionary(training, atoms, rng), training, sparsity, error, learning_iterations
        )
        residual = omp(dictionary, patches, sparsity, error).residual
        x = _update_image(grid, op, y, nu, patches - residual, x)
    return x


def _first_dictionary(training: Signals, atoms: int, rng: np.random.Generator) -> Dictionary:
    """Returns the principal components of the patches, and random mixtures of them."""
    components = np.linalg.eigh(training.T @ training.conj())[1].T[::-1]
    mixtures = rng.standard_normal((atoms, len(components)), np.float32) @ components
    dictionary = np.concatenate([components, mixtures])[:atoms]
    return dictionary / np.linalg.norm(dictionary, axis=1, keepdims=True)


@partial(jax.jit, static_argnums=0)
def _patches(grid: PatchGrid, x: Image) -> Array:
    return grid.extract(x).T


@partial(jax.jit, static_argnums=0)
def _update_image(grid: PatchGrid, op: Operator, y: Array, nu: float, patches: Array, x: Image) -> Image:
    return fit_data(op, y, nu, lambda v: grid.size * v, grid.size, grid.overlap_add(patches.T), x)
