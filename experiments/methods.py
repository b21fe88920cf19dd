"""Every method of the comparison. To put yours beside them, add it to `methods`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import optax

import jaxbcs
from experiments import rivals

Method = Callable[[jaxbcs.Operator, Any], Any]
"""From an operator and its measurements, for an image of peak 1, to the image."""

SPARSITY = optax.linear_schedule(0.012, 0.055, 34)  # the paper's continuation
ETA = optax.exponential_decay(1.0, 34, 0.1, end_value=0.1)  # about the thresholds that it leads to


def methods(quick: bool) -> dict[str, Method]:
    """Returns the methods by name."""

    def rival(method: Callable[..., Any]) -> Method:
        return partial(method, **rivals.QUICK[method]) if quick else method

    def solver(alg: jaxbcs.Algorithm) -> Method:
        return lambda op, y: jaxbcs.solve(alg, op, y, 40)[0].x

    return {
        "zero-filling": lambda op, y: op.adjoint(y),
        "Sparse MRI": rival(rivals.sparse_mri),
        "PBDWS": rival(rivals.pbdws),
        "PANO": rival(rivals.pano),
        "DLMRI": rival(rivals.dlmri),
        "frozen DCT": solver(jaxbcs.A2(SPARSITY, learn=False)),
        "A1": solver(jaxbcs.A1(SPARSITY)),
        "A2": solver(jaxbcs.A2(SPARSITY)),
        "A3": solver(jaxbcs.A3(ETA)),
        "A4": solver(jaxbcs.A4(ETA)),
    }
