"""Runs with a sparsity that is given: the paper's, or the user's."""

import math
from typing import Any

import numpy as np

from jaxbcs.solver.algorithms import A1, A2
from jaxbcs.solver.schedule import Table

# The settings that give the paper's figures.
ITERATIONS, RAMP = 40, 35
FIRST_SPARSITY, SPARSITY = 0.012, 0.055
C = 1e5
CG_ITERATIONS = 5


def papers_algorithm(
    patch: tuple[int, ...], sparsity: float | None = None, iterations: int | None = None
) -> A1:
    """Returns A1, with a sparsity that rises linearly over the first seven eighths of the iterations."""
    last, steps = sparsity or SPARSITY, max((iterations or ITERATIONS) * RAMP // ITERATIONS, 1)
    ramp = np.linspace(last, last * FIRST_SPARSITY / SPARSITY, steps)[::-1]
    return A1(Table(ramp), patch=patch, C=C, cg_iterations=CG_ITERATIONS)


def at_sparsity(tuned: Any, sparsity: float, iterations: int) -> A2:
    """Returns A2 with another algorithm's patches and weight, coming up to the sparsity from below."""
    levels = np.geomspace(sparsity, min(FIRST_SPARSITY, sparsity), math.ceil(0.8 * iterations))[::-1]
    common = {name: value for name, value in vars(tuned).items() if name in A2.__dataclass_fields__}  # type: ignore[attr-defined]
    return A2(Table(levels), **common)
