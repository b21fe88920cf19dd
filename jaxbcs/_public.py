"""The public names of `jaxbcs`, which imports this module when one of them is first used."""

from jaxbcs import io
from jaxbcs.data_terms import DataTerm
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
from jaxbcs.priors.plug_in import Denoiser
from jaxbcs.solver.algorithms import A1, A2, A3, A4, Algorithm, NonLocal, Union
from jaxbcs.solver.api import init, solve, step
from jaxbcs.solver.cg import conjugate_gradient
from jaxbcs.solver.sharding import solve_slices
from jaxbcs.solver.state import Info, State, Status
from jaxbcs.tuning.denoise import denoise
from jaxbcs.tuning.descent import Choice
from jaxbcs.tuning.outcome import Outcome
from jaxbcs.tuning.recover import Solution, recover

__all__ = [
    "A1",
    "A2",
    "A3",
    "A4",
    "Algorithm",
    "Choice",
    "Convolution",
    "DataTerm",
    "Denoiser",
    "Dense",
    "Diagonal",
    "Fit",
    "Fourier",
    "Info",
    "Mask",
    "NonCartesian",
    "NonLocal",
    "Operator",
    "Outcome",
    "Result",
    "Scan",
    "Sense",
    "Solution",
    "Stack",
    "State",
    "Status",
    "Tomography",
    "Union",
    "as_operator",
    "check_adjoint",
    "conjugate_gradient",
    "denoise",
    "hfen",
    "init",
    "io",
    "join",
    "psnr",
    "reconstruct",
    "recover",
    "sampling",
    "solve",
    "solve_slices",
    "ssim",
    "step",
]
