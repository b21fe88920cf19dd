"""Runs on all samples with a sparsity that is given: the paper's, or the user's."""

import math

import numpy as np

from jaxbcs.solver.algorithms import A1, A2
from jaxbcs.solver.schedule import Table
from jaxbcs.tuning import descent, models
from jaxbcs.tuning.run import Run, Trial

# The settings that give the paper's figures.
ITERATIONS, RAMP = 40, 35
FIRST_SPARSITY, SPARSITY = 0.012, 0.055
C = 1e5
CG_ITERATIONS = 5

UNTUNED_SPARSITY = 0.1  # typical of MR images, for problems with too few samples to hold any out
REPORT_EVERY = 10  # iterations


def paper(run: Run) -> Trial:
    """Runs A1, raising the sparsity linearly over the first seven eighths of the iterations."""
    choices, patch = run.task.choices, models.usual_patch(run.task)
    iterations, sparsity = choices.iterations or ITERATIONS, choices.sparsity or SPARSITY
    ramp = np.linspace(
        sparsity, sparsity * FIRST_SPARSITY / SPARSITY, max(iterations * RAMP // ITERATIONS, 1)
    )
    nu = choices.nu or run.sound_nu(math.prod(patch))
    alg = A1(Table(ramp[::-1]), patch=patch, nu=nu, C=C, cg_iterations=CG_ITERATIONS)
    trial = run.start(alg, run.everything, run.first, models.first_transform(run, alg, run.first))
    for done in range(0, iterations, REPORT_EVERY):
        run.report(done / iterations, "reconstructing")
        trial = run.advance(trial, min(REPORT_EVERY, iterations - done))
    return trial


def at_sparsity(run: Run, model: models.Model) -> Trial:
    """Runs A2 with a model's patches and nu, and comes up to the sparsity from below."""
    choices = run.task.choices
    sparsity = choices.sparsity or UNTUNED_SPARSITY
    first = min(FIRST_SPARSITY, sparsity)
    steps = math.ceil(0.8 * choices.iterations if choices.iterations else math.log(first / sparsity, 0.8) + 1)
    levels = np.geomspace(sparsity, first, steps)[::-1]
    common = {name: value for name, value in vars(model).items() if name in A2.__dataclass_fields__}  # type: ignore[attr-defined]
    alg = A2(Table(levels) if choices.iterations else first, **common)
    trial = run.start(alg, run.everything, run.first, models.first_transform(run, alg, run.first))
    if choices.iterations:
        return run.advance(trial, choices.iterations)
    for level in levels:
        trial = descent.settle(run, trial._replace(alg=alg._replace(sparsity=np.asarray(level))))
    return descent.converged(run, trial)
