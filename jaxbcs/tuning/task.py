"""An inverse problem as the tuner sees it: probed, and scaled so that the image's peak is 1."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Inexact

from jaxbcs._algebra import inner, squared, white_noise
from jaxbcs._programs import program
from jaxbcs._pytree import Pytree, static
from jaxbcs.data_terms import DataTerm, Gaussian
from jaxbcs.operators.protocol import Diagonal, Operator, normal
from jaxbcs.priors.protocol import Image, Scalar
from jaxbcs.solver.cg import conjugate_gradient
from jaxbcs.solver.problem import Problem, offered
from jaxbcs.tuning.views import Weighted

SMOOTHNESS = 0.1  # the weight of the start's gradient, over the operator's gain
CHANNEL_SMOOTHNESS = 10  # times as much on differences between channels, which share their edges
# Of conjugate gradients. A picture's gaps must be filled; a scan's centre is measured, and its rim is faint.
START_ITERATIONS, START_TOLERANCE_REAL, START_TOLERANCE_COMPLEX = 100, 0.002, 0.05
LONG_SUM = 64  # terms


class Hints(Pytree):
    """What is known of an image and its noise without looking. `recover` describes the first three.

    Attributes:
        dimensions: How many of the image's last axes are those of space.
        channels: Whether the axis before those counts colours, echoes or frames.
    """

    bounds: tuple[Scalar, Scalar] | None = None
    noise: DataTerm | None = None
    x0: Image | None = None
    dimensions: int = static(default=2)
    channels: bool = static(default=False)


class Task(Pytree):
    """What `survey` finds out.

    Attributes:
        problem: The operator and all measurements.
        measured: Where y holds a measurement. It broadcasts against y.
        finite: Whether they all were finite. Those that were not are zero here.
        scale: Images and measurements times this are in the user's units.
        estimate: The operator's own first image, such as zero filling.
        start: The image that a descent on all measurements starts from.
        gain: The mean eigenvalue of A^H A, over as many modes as can be measured.
        typical_gain: Its mean with each mode counted by its eigenvalue: 1 for a projection.
        coverage: The share of the image's modes that are measured about that well.
    """

    problem: Problem
    hints: Hints
    measured: Bool[Array, "*#data"]
    finite: Bool[Array, ""]
    scale: Scalar
    estimate: Image
    start: Image
    gain: Scalar
    typical_gain: Scalar
    coverage: Scalar

    def mean(self, values: Array, where: Bool[Array, "*#data"] | None = None) -> Scalar:
        """Returns the mean of a value of each measurement, over all or over some."""
        where = self.measured if where is None else where
        # Whole readouts come first, so that a value's means over several sets share that pass. A CPU is slow
        # at short sums across rows, such as those over a few coils.
        if values.size > LONG_SUM * where.size:
            where = lax.broadcast_to_rank(where, values.ndim)
            values = values.mean([axis for axis, size in enumerate(where.shape) if size == 1], keepdims=True)
        # Not mean(where=...): jaxlib 0.10.2 sums a broadcast array wrongly on a CPU with several threads.
        chosen = jnp.where(where, values, 0)
        return chosen.sum() / jnp.maximum(where.sum(), 1) * (where.size / chosen.size)

    def deviation(self, predicted: Inexact[Array, "*data"]) -> Float[Array, "*#data"]:
        """Returns that of the noise which the user has stated."""
        assert self.hints.noise is not None
        y = self.problem.y
        stated = self.hints.noise.deviation(self.scale * y, self.scale * predicted) / self.scale
        return jnp.maximum(stated, jnp.finfo(y.dtype).eps).astype(y.real.dtype)

    def weights(self, predicted: Inexact[Array, "*data"]) -> Float[Array, "*#data"]:
        """Returns the weights that make the noise even. Their RMS is 1, which leaves the gain as it is."""
        if not self.is_uneven:
            return jnp.ones_like(self.scale)
        return self.stated_noise(predicted) / self.deviation(predicted)

    def stated_noise(self, predicted: Inexact[Array, "*data"]) -> Scalar:
        """Returns the deviation that every measurement's noise has once it is weighted."""
        return self.mean(self.deviation(predicted) ** -2) ** -0.5

    def bounded(self, x: Image) -> Image:
        """Returns the image, clipped to the user's bounds."""
        return x if self.bounds is None else x.clip(*self.bounds)

    @property
    def bounds(self) -> tuple[Scalar, Scalar] | None:
        """The user's, in the task's units."""
        # An infinite bound has no derivative by the scale.
        scaled = (
            jnp.where(jnp.isinf(b), b, jnp.nan_to_num(b, posinf=0, neginf=0) / self.scale)
            for b in self.hints.bounds or ()
        )
        return tuple(bound.astype(self.scale.dtype) for bound in scaled) or None  # type: ignore[return-value]

    @property
    def is_projection(self) -> Bool[Array, ""]:
        """Whether A^H A is a projection, so that no sample says anything about the noise in another."""
        return abs(self.typical_gain / self.gain - 1) < 0.1

    @property
    def is_uneven(self) -> bool:
        """Whether the noise may differ from one measurement to the next."""
        noise = self.hints.noise
        return noise is not None and not (isinstance(noise, Gaussian) and jnp.ndim(noise.sigma) == 0)

    def without(self, held: Bool[Array, "*#data"], y: Array) -> Problem:
        """Returns the problem of the other measurements, with these values."""
        return Problem(self.problem.op.restrict(~held), y)  # type: ignore[attr-defined]

    def start_of(self, problem: Problem) -> Image:
        """Returns the user's start, or else a smooth image that fits a problem's measurements."""
        if self.hints.x0 is not None:
            return (self.hints.x0 / self.scale).astype(self.estimate.dtype)
        return smooth_image(problem, problem.first_image(), SMOOTHNESS * self.gain, self.hints)


@partial(program, static=3)
def survey(op: Any, y: Array, hints: Hints, smooth: bool = True) -> Task:
    """Learns what an operator is from what it does to white noise, and scales the measurements.

    The start is a smooth image, or else the operator's own estimate.
    """
    like = jax.eval_shape(op.adjoint, y)
    probe = white_noise(jnp.zeros(like.shape, like.dtype))
    if not (hasattr(op, "measured") and hasattr(op, "restrict")):
        op = Weighted(op, _reached(op, probe))
    measured = op.measured()
    op, finite = op.restrict(measured), (jnp.isfinite(y) | ~measured).all()
    y = jnp.where(measured & jnp.isfinite(y), y, 0)

    mapped = normal(op, probe)
    trace, samples = inner(probe, mapped), measured.sum() * (y.size / measured.size)
    gain, typical_gain = trace / jnp.minimum(samples, probe.size), trace * squared(mapped / trace).sum()

    size = _peak(jnp.maximum(abs(y.real), abs(y.imag)))  # first of all, so that no square overflows
    problem = Problem(op, y / size)
    estimate = problem.first_image()
    start = smooth_image(problem, estimate, SMOOTHNESS * gain, hints) if smooth else estimate
    peak = _peak(abs(start))
    if hints.x0 is not None:
        start = (hints.x0 / size).astype(start.dtype)
    gains = lax.stop_gradient((gain, typical_gain, trace / probe.size / typical_gain))
    scaled = Problem(op, problem.y / peak)
    return Task(scaled, hints, measured, finite, size * peak, estimate / peak, start / peak, *gains)


def smooth_image(problem: Problem, x: Image, weight: Scalar, hints: Hints) -> Image:
    """Minimises ||A x - y||^2 + weight ||gradient of x||^2, from x.

    Zero filling would not do: a regular pattern of gaps is sparse, and the transform would learn it.
    """

    def roughness(x: Image) -> Image:
        if hints.channels:
            x += (CHANNEL_SMOOTHNESS - 1) * (x - x.mean(-1 - hints.dimensions, keepdims=True))
        axes = range(-hints.dimensions, 0)
        return -sum(jnp.diff(jnp.diff(x, axis=axis), axis=axis, prepend=0, append=0) for axis in axes)  # type: ignore[return-value]

    rough = problem.rough or Diagonal(jnp.ones_like(weight))
    return conjugate_gradient(
        lambda x: normal(problem.op, x) + weight * roughness(x),
        problem.op.adjoint(problem.y),
        x,
        iterations=START_ITERATIONS,
        tolerance=START_TOLERANCE_COMPLEX if jnp.iscomplexobj(x) else START_TOLERANCE_REAL,
        preconditioner=Diagonal(1 / (rough.values + 2 * hints.dimensions * weight), rough.axes),
    )


def _reached(op: Operator, probe: Image) -> Bool[Array, "*data"]:
    """Returns which entries of y depend on the image."""
    told = offered(op, "measured")
    uneven = probe * jnp.linspace(1, 2, probe.size).reshape(probe.shape) ** 0.5  # equal signs might cancel
    return (op.forward(uneven) != 0) & (True if told is None else told)


def _peak(magnitudes: Array) -> Scalar:
    peak = magnitudes.max()
    return jnp.where(peak > 0, peak, 1)
