"""Mixing the receive channels, to whiten their noise and to have fewer of them.

Each mixing is a (new channel, channel) matrix, which applies alike to data and to coil maps.
"""

import numpy as np
from jaxtyping import Complex

DEAD = 1e-6  # a channel with less than this share of the mean noise power records nothing
SAMPLES_PER_COIL = 4  # fewer cannot tell how the channels' noise is correlated
NEGLIGIBLE = 1e-3  # the share of the signal's energy that compression may drop unasked

Mixing = Complex[np.ndarray, "new coil"]


def whitening(noise: Complex[np.ndarray, "coil sample"]) -> tuple[Mixing, float]:
    """Returns the mixing that makes the noise white at its mean power, and its deviation per sample.

    A dead channel is left as it is, where the inverse Cholesky factor would magnify its rounding.
    """
    covariance = _covariance(noise)
    if noise.shape[1] < SAMPLES_PER_COIL * len(noise):
        covariance = np.diag(covariance.diagonal())
    powers, basis = np.linalg.eigh(covariance)
    alive = powers > DEAD * powers.mean()
    mean = powers[alive].mean()
    return (basis * np.sqrt(mean / np.where(alive, powers, mean))) @ basis.conj().T, float(np.sqrt(mean))


def compression(signal: Complex[np.ndarray, "coil ..."], coils: int | None) -> Mixing:
    """Returns the mixing that keeps so many principal components, or by default all that hold signal."""
    energies, basis = np.linalg.eigh(_covariance(signal))
    if coils is None:
        coils = int(np.count_nonzero(np.cumsum(energies) >= NEGLIGIBLE * energies.sum()))
    if coils >= len(signal):
        return np.eye(len(signal))
    components = basis[:, ::-1][:, :coils]
    strongest = np.take_along_axis(components, abs(components).argmax(axis=0)[None], 0)
    return (components * strongest.conj() / abs(strongest)).conj().T  # eigh's own phases are arbitrary


def mixed(mixing: Mixing, array: Complex[np.ndarray, "coil ..."]) -> Complex[np.ndarray, "new ..."]:
    """Applies a mixing in the array's own precision."""
    if np.array_equal(mixing, np.eye(len(array))):
        return array
    return np.tensordot(mixing.astype(array.dtype), array, 1)


def _covariance(samples: np.ndarray) -> np.ndarray:
    rows = samples.reshape(len(samples), -1).astype(np.complex128)
    return rows @ rows.conj().T / rows.shape[1]
