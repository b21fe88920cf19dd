"""Blind compressed sensing in JAX."""

from jaxbcs.metrics import hfen, psnr, ssim
from jaxbcs.mri import sampling
from jaxbcs.operators import Convolution, Dense, Diagonal, Fourier, Mask, Operator, Stack, check_adjoint
from jaxbcs.solver.algorithms import A1, A2, A3, A4, Algorithm, Union
from jaxbcs.solver.api import init, solve, step
from jaxbcs.solver.cg import conjugate_gradient
from jaxbcs.solver.state import Info, State, Status

__all__ = [
    "A1",
    "A2",
    "A3",
    "A4",
    "Algorithm",
    "Convolution",
    "Dense",
    "Diagonal",
    "Fourier",
    "Info",
    "Mask",
    "Operator",
    "Stack",
    "State",
    "Status",
    "Union",
    "check_adjoint",
    "conjugate_gradient",
    "hfen",
    "init",
    "psnr",
    "sampling",
    "solve",
    "ssim",
    "step",
]
