"""The paper's algorithms with explicit matrices, in NumPy: the independent answer for the tests."""

import itertools

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.optimize


def random(rng, shape, dtype):
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else values).astype(dtype)


def patch_indices(shape, patch, stride=1):
    """Returns the flat pixel numbers of every patch, (n, N)."""
    stride = np.broadcast_to(stride, len(patch))
    ones = (1,) * (len(shape) - len(patch))
    origins = itertools.product(
        *(range(0, size, step) for size, step in zip(shape, (*ones, *stride), strict=True))
    )
    pixels = np.array(list(np.ndindex(*ones, *patch))).T[:, :, None] + np.array(list(origins)).T[:, None]
    return np.ravel_multi_index(pixels, shape, mode="wrap")


def overlap_add(columns, indices, shape):
    image = np.zeros(np.prod(shape), columns.dtype)
    np.add.at(image, indices, columns)
    return image.reshape(shape)


def largest(Z, s):
    """Keeps the s largest entries; a stable sort gives ties to the lowest index."""
    kept = np.argsort(-(Z.real**2 + Z.imag**2).ravel(), kind="stable")[:s]
    B = np.zeros_like(Z).ravel()
    B[kept] = Z.ravel()[kept]
    return B.reshape(Z.shape)


def dct(patch):
    W = np.ones((1, 1))
    for extent in patch:
        W = np.kron(W, scipy.fft.dct(np.eye(extent), norm="ortho", axis=0))
    return W


class Problem:
    """One of P1 to P4, for a matrix A and flat y and x."""

    def __init__(self, A, y, shape, patch, nu, stride=1, sparsity=None, eta=None, lambda0=None, C=None):
        self.A, self.y, self.nu, self.C, self.sparsity, self.eta = A, y, nu, C, sparsity, eta
        self.indices = patch_indices(shape, patch, stride)
        self.lam = None if lambda0 is None else lambda0 * self.indices.shape[1]

    def code(self, W, x):
        Z = W @ x[self.indices]
        return largest(Z, round(self.sparsity * Z.size)) if self.eta is None else Z * (abs(Z) >= self.eta)

    def transform(self, B, x):
        X = x[self.indices]
        if self.lam is None:
            return scipy.linalg.polar(B @ X.conj().T)[0]
        root = np.linalg.inv(scipy.linalg.sqrtm(X @ X.conj().T + 0.5 * self.lam * np.eye(len(X))))
        V, s, Rh = np.linalg.svd(root @ X @ B.conj().T)
        return 0.5 * Rh.conj().T @ np.diag(s + np.sqrt(s**2 + 2 * self.lam)) @ V.conj().T @ root

    def image(self, W, B):
        pixels = self.A.shape[1]
        WP = np.einsum("ri,ijp->rjp", W, np.eye(pixels)[self.indices]).reshape(-1, pixels)
        values, U = np.linalg.eigh(WP.conj().T @ WP + self.nu * self.A.conj().T @ self.A)
        z = U.conj().T @ (WP.conj().T @ B.ravel() + self.nu * self.A.conj().T @ self.y)
        mu = 0
        if self.C is not None and np.linalg.norm(z / values) > self.C:
            mu = scipy.optimize.brentq(
                lambda m: np.linalg.norm(z / (values + m)) - self.C, 0, 1e12, xtol=1e-14
            )
        return U @ (z / (values + mu))

    def objective(self, W, B, x):
        value = (
            np.linalg.norm(W @ x[self.indices] - B) ** 2 + self.nu * np.linalg.norm(self.A @ x - self.y) ** 2
        )
        if self.lam is not None:
            value += self.lam * (0.5 * np.linalg.norm(W) ** 2 - np.linalg.slogdet(W)[1] - len(W) / 2)
        return value if self.eta is None else value + np.sum(np.square(self.eta) * (B != 0))

    def solve(self, W, x, iterations, inner=1):
        B = self.code(W, x)
        for _ in range(iterations):
            for _ in range(inner):
                W = self.transform(B, x)
                B = self.code(W, x)
            x = self.image(W, B)
        return W, B, x
