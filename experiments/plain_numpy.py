"""Algorithm A1 for one coil, as one would first write it in NumPy: the yardstick for speed."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft


def a1(
    kspace: np.ndarray, mask: np.ndarray, sparsities: Iterable[float], side: int = 6, nu: float = 1e6
) -> np.ndarray:
    """Returns the image after one iteration at each sparsity. It has no energy bound and no tie rule."""
    y, mask, n = fft.ifftshift(kspace), fft.ifftshift(mask), side**2
    x, weight, B = fft.ifft2(y, norm="ortho"), 0.2 * kspace.size, None
    W = np.kron(*[fft.dct(np.eye(side), axis=0, norm="ortho")] * 2).astype(y.dtype)
    shifts = np.array(list(np.ndindex(side, side)))
    for sparsity in sparsities:
        X = sliding_window_view(np.pad(x, (0, side - 1), "wrap"), x.shape).reshape(n, -1)
        B = _largest(W @ X, sparsity) if B is None else B
        whiten = np.linalg.inv(np.linalg.cholesky(X @ X.conj().T + weight / 2 * np.eye(n)))
        V, s, Rh = np.linalg.svd(whiten @ (X @ B.conj().T))
        W = (Rh.conj().T * (s + np.sqrt(s**2 + 2 * weight)) / 2 @ V.conj().T @ whiten).astype(y.dtype)
        B = _largest(W @ X, sparsity)
        c = sum(
            np.roll(row.reshape(x.shape), shift, (0, 1))
            for row, shift in zip(W.conj().T @ B, shifts, strict=True)
        )
        impulse = np.zeros_like(x)
        np.add.at(impulse, tuple((shifts[:, None] - shifts).transpose(2, 0, 1)), W.conj().T @ W)
        spectrum = (fft.fft2(c, norm="ortho") + nu * y) / (fft.fft2(impulse).real + nu * mask)
        x = fft.ifft2(spectrum.astype(y.dtype), norm="ortho")
    return fft.fftshift(x)


def _largest(Z: np.ndarray, sparsity: float) -> np.ndarray:
    power, s = Z.real**2 + Z.imag**2, round(sparsity * Z.size)
    return Z * (power >= np.partition(power, -s, axis=None)[-s])
