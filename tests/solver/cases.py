"""Small problems for the solver's tests, each with its operator as an explicit matrix."""

from typing import NamedTuple

import jax
import numpy as np

import jaxbcs
from tests import dense

SHAPE, PATCH = (7, 6), (2, 3)
ALGORITHMS = {
    "A1": {"sparsity": 0.6, "lambda0": 0.3},
    "A2": {"sparsity": 0.6},
    "A3": {"eta": 0.4, "lambda0": 0.3},
    "A4": {"eta": 0.4},
}


class Blur(NamedTuple):
    """A user's operator, with nothing but the two methods."""

    weight: jax.Array

    def forward(self, x):
        return x + self.weight * jax.numpy.roll(x, 1, 0)

    def adjoint(self, y):
        return y + self.weight.conj() * jax.numpy.roll(y, -1, 0)


def operator(name, rng, shape=SHAPE):
    """Returns an operator and the type of its images."""
    mask, pixels = rng.random(shape) < 0.6, np.prod(shape)
    return {
        "Fourier": lambda: (jaxbcs.Fourier(mask), complex),
        "Mask": lambda: (jaxbcs.Mask(mask), float),
        "fat": lambda: (jaxbcs.Dense(dense.random(rng, (pixels // 2, pixels), complex) / 6, shape), complex),
        "square": lambda: (jaxbcs.Dense(dense.random(rng, (pixels, pixels), float) / 6, shape), float),
        "tall": lambda: (jaxbcs.Dense(dense.random(rng, (2 * pixels, pixels), float) / 6, shape), float),
        "Convolution": lambda: (jaxbcs.Convolution(rng.standard_normal((3, 2)) / 2, shape), float),
        "Sense": lambda: (jaxbcs.Sense(mask, dense.random(rng, (2, *shape), complex)), complex),
        "own": lambda: (Blur(np.asarray(0.5j)), complex),
    }[name]()


def measured(name, seed=0, shape=SHAPE):
    """Returns an operator, its matrix, and measurements of a random image."""
    rng = np.random.default_rng(seed)
    op, dtype = operator(name, rng, shape)
    basis = np.eye(np.prod(shape), dtype=dtype).reshape(-1, *shape)
    columns = np.asarray(jax.jit(jax.vmap(op.forward))(basis))
    return (
        op,
        columns.reshape(len(basis), -1).T,
        np.tensordot(dense.random(rng, len(basis), dtype), columns, 1),
    )


def phantom(shape=(48, 40), seed=0):
    """Returns overlapping discs with a smooth phase and a little texture, of peak about 1."""
    rng = np.random.default_rng(seed)
    where = np.stack(np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij"), -1)
    discs = [
        np.linalg.norm(where - rng.uniform(-0.4, 0.4, len(shape)), axis=-1) < r for r in (0.6, 0.4, 0.3, 0.2)
    ]
    image = np.tensordot([0.5, 0.2, -0.15, 0.3], discs, 1) * (1 + 0.2 * np.sin(5 * where.sum(-1)))
    return (image * np.exp(1j * where[..., -1])).astype(np.complex64)


def undersampled(image, acceleration=3, seed=0, noise=0.0):
    """Returns k-space and its mask, for the last two axes."""
    mask = jaxbcs.sampling.variable_density(image.shape[-2:], acceleration, seed=seed)
    added = noise * dense.random(np.random.default_rng(seed), image.shape, image.dtype) / 2**0.5
    return np.asarray(jaxbcs.Fourier(mask).forward(image + added)), mask
