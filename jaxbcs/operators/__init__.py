"""Sensing operators: the protocol, and a file for each operator and for each way to combine them."""

from jaxbcs.operators.adjoint import check_adjoint
from jaxbcs.operators.builtin.convolution import Convolution
from jaxbcs.operators.builtin.dense import Dense
from jaxbcs.operators.builtin.fourier import Fourier
from jaxbcs.operators.builtin.mask import Mask
from jaxbcs.operators.builtin.noncartesian import NonCartesian
from jaxbcs.operators.builtin.sense import Sense
from jaxbcs.operators.builtin.tomography import Tomography
from jaxbcs.operators.conversion import as_operator
from jaxbcs.operators.joined import join
from jaxbcs.operators.protocol import Diagonal, Operator
from jaxbcs.operators.stack import Stack

__all__ = [
    "Convolution",
    "Dense",
    "Diagonal",
    "Fourier",
    "Mask",
    "NonCartesian",
    "Operator",
    "Sense",
    "Stack",
    "Tomography",
    "as_operator",
    "check_adjoint",
    "join",
]
