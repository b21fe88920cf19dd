"""The `paper` preset: Algorithm A1 with the settings that give the paper's figures."""

import numpy as np

from jaxbcs.solver.algorithms import A1
from jaxbcs.solver.schedule import Table
from jaxbcs.tuning.run import Run
from jaxbcs.tuning.task import Outcome

ITERATIONS, RAMP = 40, 35
FIRST_SPARSITY, SPARSITY = 0.012, 0.055
C = 1e5
CHUNK = 10  # iterations between two reports of progress
BRIEF = 2**24  # a problem with fewer coefficients is over too soon to need them
CG_ITERATIONS = 5


def paper(run: Run) -> Outcome:
    """Raises the sparsity linearly over the first seven eighths of the iterations, then holds it."""
    task = run.task
    iterations, sparsity = task.iterations or ITERATIONS, task.sparsity or SPARSITY
    nu = task.nu or run.sound_nu
    levels = np.linspace(
        sparsity, sparsity * FIRST_SPARSITY / SPARSITY, max(iterations * RAMP // ITERATIONS, 1)
    )[::-1]
    alg = A1(Table(levels), patch=task.patch, nu=nu, C=C, cg_iterations=CG_ITERATIONS)
    state = run.start(alg, run.op, W=run.transform)
    chunk = ITERATIONS if run.grid.size * run.grid.count < BRIEF else CHUNK
    for done in range(0, iterations, chunk):
        run.report(done / iterations, "reconstructing")
        state, _ = run.advance(alg, run.op, state, min(chunk, iterations - done))
    return Outcome(
        state.x, state, {"algorithm": "A1", "sparsity": sparsity, "nu": nu, "iterations": iterations}
    )
