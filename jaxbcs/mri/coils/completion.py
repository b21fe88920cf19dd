"""Filling the gaps in the centre of multi-coil k-space, for scans with no calibration region.

This is SAKE (Shin et al., Magn. Reson. Med. 72:959, 2014): the matrix of all small windows has low rank.
"""

import math

import numpy as np
from jaxtyping import Complex

from jaxbcs.mri.coils.calibration import Centre
from jaxbcs.mri.coils.subspace import windows

ITERATIONS = 150
MOMENTUM = 0.9
WINDOW = {2: 4, 3: 3}  # by the number of dimensions


def completed(centre: Centre, dimensions: int) -> Complex[np.ndarray, "coil z y x"]:
    """Alternates between a low rank, which grows, and the measured samples. Regular gaps stay empty."""
    window = [min(WINDOW[dimensions], size) for size in centre.measured.shape]
    places = windows(np.arange(centre.kspace.size).reshape(centre.kspace.shape), window)
    counts = np.bincount(places.ravel()).astype(np.float32)
    rank = round(min(dimensions, 0.7 * len(centre.kspace)) * math.prod(window))
    basis = np.linalg.svd(centre.kspace.ravel()[places], full_matrices=False)[0][:, :rank]
    kspace = previous = centre.kspace
    for share in np.linspace(0.15, 1.35, ITERATIONS):
        matrix = (kspace + MOMENTUM * (kspace - previous)).ravel()[places]
        basis = np.linalg.qr(matrix @ (matrix.conj().T @ basis))[0]  # one step tracks the singular vectors
        leading, sums = basis[:, : math.ceil(share * rank)], np.zeros(kspace.size, kspace.dtype)
        np.add.at(sums, places.ravel(), (leading @ (leading.conj().T @ matrix)).ravel())
        previous, kspace = kspace, np.where(centre.measured, kspace, (sums / counts).reshape(kspace.shape))
    return kspace
