"""Siemens' conventions, which hold in twix files and in the ISMRMRD files converted from them."""

import numpy as np

NOISE_BANDWIDTH = 0.793  # of the receiver, relative to its nominal one, as siemens_to_ismrmrd writes it


def turned(directions: np.ndarray, volume: bool) -> np.ndarray:
    """Returns the directions of the image's (z, y, x), from those of the slice, the phase and the readout.

    Siemens goes from k-space to the image by a forward FFT. The inverse FFT, which everything here uses,
    gives the same image with every encoded axis reversed.
    """
    return directions * np.array([[-1 if volume else 1], [-1], [-1]])
