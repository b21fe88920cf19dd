"""The public names of `jaxbcs`, which imports this module when one of them is first used."""

from jaxbcs import io
from jaxbcs.metrics import hfen, psnr, ssim
from jaxbcs.mri import sampling
from jaxbcs.mri.reconstruct import reconstruct
from jaxbcs.mri.result import Fit, Result
from jaxbcs.mri.scan import Scan
from jaxbcs.operators import (
    Convolution,
    Dense,
    Diagonal,
    Fourier,
    Mask,
    NonCartesian,
    Operator,
    Sense,
    Stack,
    Tomography,
    as_operator,
    check_adjoint,
    join,
)
from jaxbcs.solver.algorithms import A1, A2, A3, A4, Algorithm, NonLocal, Union
from jaxbcs.solver.api import init, solve, step
from jaxbcs.solver.cg import conjugate_gradient
from jaxbcs.solver.sharding import solve_slices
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
    "Fit",
    "Fourier",
    "Info",
    "Mask",
    "NonCartesian",
    "NonLocal",
    "Operator",
    "Result",
    "Scan",
    "Sense",
    "Stack",
    "State",
    "Status",
    "Tomography",
    "Union",
    "as_operator",
    "check_adjoint",
    "conjugate_gradient",
    "hfen",
    "init",
    "io",
    "join",
    "psnr",
    "reconstruct",
    "sampling",
    "solve",
    "solve_slices",
    "ssim",
    "step",
]
