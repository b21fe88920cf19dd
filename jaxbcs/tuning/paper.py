"""The `paper` preset: Algorithm A1 with the settings that give the paper's figures."""

import numpy as np

from jaxbcs.solver.algorithms import A1
from jaxbcs.solver.schedule import Table
from jaxbcs.tuning.run import Run
from jaxbcs.tuning.task import Outcome

ITERATIONS, RAMP = 40, 35
FIRST_SPARSITY, SPARSITY = 0.012, 0.055
NU, C = 1e6, 1e5
CHUNK = 10

# The paper's nu is for one coil on a grid. Any other operator has modes that it barely measures,
# and such a nu would fill those with noise.
OTHER_BALANCE = 7
CG_ITERATIONS = 5


def paper(run: Run) -> Outcome:
    """Raises the sparsity linearly over the first seven eighths of the iterations, then holds it."""
    task = run.task
    iterations, sparsity = task.iterations or ITERATIONS, task.sparsity or SPARSITY
    nu = task.nu or (NU if task.noise is not None else OTHER_BALANCE * run.balance)
    levels = np.linspace(
        sparsity, sparsity * FIRST_SPARSITY / SPARSITY, max(iterations * RAMP // ITERATIONS, 1)
    )[::-1]
    alg = A1(Table(levels), patch=task.patch, nu=nu, C=C, cg_iterations=CG_ITERATIONS)
    state = run.start(alg, run.op, W=run.transform)
    for done in range(0, iterations, CHUNK):
        run.report(done / iterations, "reconstructing")
        state, _ = run.advance(alg, run.op, state, min(CHUNK, iterations - done))
    return Outcome(
        state.x, state, {"algorithm": "A1", "sparsity": sparsity, "nu": nu, "iterations": iterations}
    )
