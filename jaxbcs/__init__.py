"""Blind compressed sensing in JAX."""

from jaxbcs.metrics import hfen, psnr, ssim
from jaxbcs.mri import sampling
from jaxbcs.operators import Convolution, Dense, Diagonal, Fourier, Mask, Operator, Stack, check_adjoint

__all__ = [
    "Convolution",
    "Dense",
    "Diagonal",
    "Fourier",
    "Mask",
    "Operator",
    "Stack",
    "check_adjoint",
    "hfen",
    "psnr",
    "sampling",
    "ssim",
]
