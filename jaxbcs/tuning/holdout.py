"""How to hold out: which samples are set aside, and the operator that measures the others."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxbcs._pytree import Pytree
from jaxbcs.operators.protocol import Diagonal, Operator
from jaxbcs.priors.protocol import Image
from jaxbcs.solver.problem import offered

EVERY = 11  # one unit in so many: enough to judge by, while the rest still pose nearly the same problem
FEWEST = 16  # fewer samples than this say nothing
THINNING = 0.35  # the noise that is added, over the data's own: so little that the best weights hardly move


def choose(measured: Bool[np.ndarray, "*#data"], units: Int[np.ndarray, "*#data"] | None) -> np.ndarray:
    """Returns which samples to hold out.

    A sample must leave together with all that would give it away, such as its neighbours in an oversampled
    readout. `units` numbers such groups from 0, with -1 for samples that must stay. Taking units at even
    steps spreads them over whatever they are sorted by.
    """
    if units is None:
        return measured & (np.random.default_rng(0).random(measured.shape, np.float32) < 1 / EVERY)
    return measured & (units >= 0) & (units % EVERY == 2)


def thinned(y: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Splits the noise instead of the samples: returns two copies of y with independent noise, and that
    of the second.

    Where hardly a sample is missing, an image errs by the noise that it lets through. A held-out sample
    cannot show that, but the second copy can, of an image made from the first.
    """
    real, imaginary = np.random.default_rng(0).standard_normal((2, *y.shape))
    added = (noise * ((real + 1j * imaginary) / np.sqrt(2) if np.iscomplexobj(y) else real)).astype(y.dtype)
    return y + THINNING * added, y - added / THINNING, noise * float(np.hypot(1, 1 / THINNING))


def restrictable(op: Operator, shape: tuple[int, ...]) -> Operator:
    """Returns the operator with `measured` and `restrict`, for measurements of this shape."""
    if hasattr(op, "measured") and hasattr(op, "restrict"):
        return op
    return _SomeRows(op, np.ones(shape, bool))  # type: ignore[arg-type]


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
