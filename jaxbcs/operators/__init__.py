"""Sensing operators: the protocol, and a file for each operator and for each way to combine them."""

from jaxbcs.operators.adjoint import check_adjoint
from jaxbcs.operators.conversion import as_operator
from jaxbcs.operators.convolution import Convolution
from jaxbcs.operators.dense import Dense
from jaxbcs.operators.fourier import Fourier
from jaxbcs.operators.joined import join
from jaxbcs.operators.mask import Mask
from jaxbcs.operators.noncartesian import NonCartesian
from jaxbcs.operators.protocol import Diagonal, Operator
from jaxbcs.operators.sense import Sense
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
    "as_operator",
    "check_adjoint",
    "join",
]
