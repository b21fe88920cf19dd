"""How to hold out: which samples are set aside, and the operator that measures the others."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxbcs._pytree import Pytree
from jaxbcs.operators.protocol import Diagonal, Operator
from jaxbcs.priors.protocol import Image
from jaxbcs.solver.problem import Problem, offered
from jaxbcs.tuning.noise import noise_in
from jaxbcs.tuning.run import Run, problem_of

# One unit in so many leaves nearly the same problem. If that gives under five to judge by, the step shrinks.
EVERY, ENOUGH, SHORTEST_STEP = 11, 5, 7
FEWEST = 16  # fewer samples than this say nothing
THINNING = 0.35  # the noise that is added, over the data's own: so little that the best weights hardly move
NEARLY_ALL = 0.8  # with more than this share of an image measured, its noise matters more than its gaps


def hold_out(run: Run) -> None:
    """Gives the run a problem to train on and one to test by, unless it has too few samples."""
    if run.by_noise and not run.task.keeps_faint_noise and run.samples > NEARLY_ALL * run.first.size:
        _split_noise(run)
    else:
        _split_samples(run)


def choose(measured: Bool[np.ndarray, "*#data"], units: Int[np.ndarray, "*#data"] | None) -> np.ndarray:
    """Returns which samples to hold out.

    A sample must leave together with all that would give it away, such as its neighbours in an oversampled
    readout. `units` numbers such groups from 0, with -1 for samples that must stay. Taking units at even
    steps spreads them over whatever they are sorted by.
    """
    if units is None:
        return measured & (np.random.default_rng(0).random(measured.shape, np.float32) < 1 / EVERY)
    step = np.clip(units.max() // ENOUGH, SHORTEST_STEP, EVERY)
    return measured & (units >= 0) & (units % step == 2)


def _split_samples(run: Run) -> None:
    op, y = run.everything.op, run.everything.y
    held = choose(run.measured, run.task.units)
    if held.sum() * (y.size // held.size) < FEWEST:
        return
    if not (hasattr(op, "measured") and hasattr(op, "restrict")):
        op = _SomeRows(op, np.ones(y.shape, bool))  # type: ignore[arg-type]
    run.held, run.training = held, problem_of(_restrict(op, ~held), y)
    if _layout(run.training) != _layout(run.everything):  # so that both share compiled programs
        run.everything = problem_of(_restrict(op, np.ones_like(held)), y)
    run.test = run.everything


def _split_noise(run: Run) -> None:
    """Makes two copies of the data with independent noise.

    Where hardly a sample is missing, an image errs by the noise that it lets through. A held-out sample
    cannot show that, but the second copy can, of an image made from the first.
    """
    y, noise = np.asarray(run.everything.y), noise_in(run.first)
    real, imaginary = np.random.default_rng(0).standard_normal((2, *y.shape))
    added = (noise * ((real + 1j * imaginary) / np.sqrt(2) if np.iscomplexobj(y) else real)).astype(y.dtype)
    run.training, run.test = (
        problem_of(run.everything.op, copy * run.measured)
        for copy in (y + THINNING * added, y - added / THINNING)
    )
    run.held, run.noise, run.floor = run.measured, noise, noise * float(np.hypot(1, 1 / THINNING))


def _layout(problem: Problem) -> tuple[object, list[tuple[int, ...]]]:
    return jax.tree.structure(problem), [np.shape(leaf) for leaf in jax.tree.leaves(problem)]


_restrict = jax.jit(lambda op, keep: op.restrict(keep))


class _SomeRows(Pytree):
    op: Operator
    keep: Bool[Array, "*data"]

    def forward(self, x: Image) -> Array:
        return jnp.where(self.keep, self.op.forward(x), 0)

    def adjoint(self, y: Array) -> Image:
        return self.op.adjoint(jnp.where(self.keep, y, 0))

    def preconditioner(self) -> Diagonal | None:
        return offered(self.op, "diagonal") or offered(self.op, "preconditioner")

    def measured(self) -> Bool[Array, "*data"]:
        return self.keep

    def restrict(self, keep: Bool[Array, "*data"]) -> Self:
        return self._replace(keep=self.keep & keep)
