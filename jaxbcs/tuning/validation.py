"""Which measurements to set aside for cross-validation. They should be as hard to predict as missing ones."""

from functools import reduce

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxbcs._algebra import inner, scrambled, squared, white_noise
from jaxbcs.tuning.task import Task

EVERY = 11  # one in so many leaves nearly the same problem
FEWEST_LINES = 2 * EVERY  # with fewer, the loss of a whole one is too great
RUN = 32  # samples that leave together, where each gives its neighbours away
CENTRE = 0.15  # this share of the samples carries the contrast, and stays

Samples = Bool[Array, "*#data"]


def validation_samples(task: Task) -> Samples:
    """Returns one in every so many lines, runs or single samples, from all over the measurements."""
    measured = task.measured
    along = [_lies_in_lines(measured, axis) for axis in range(measured.ndim)]
    enough = _firsts(measured, along).sum() >= FEWEST_LINES
    along = [enough & each for each in along]

    firsts, power = _firsts(measured, along), _contrast(task)
    for axis, lines in enumerate(along):
        power = jnp.where(lines, power.sum(axis, keepdims=True), power)
    free = firsts & (power <= _top(power, firsts, CENTRE))
    number = (free.ravel().cumsum() - 1).reshape(free.shape) // jnp.where(_is_oversampled(task), RUN, 1)
    chosen = free & ((number + (scrambled(number // EVERY) >> 8).astype(number.dtype)) % EVERY == 0)
    for axis, lines in enumerate(along):
        chosen = jnp.where(lines, chosen.any(axis, keepdims=True), chosen)
    return measured & chosen


def _lies_in_lines(measured: Samples, axis: int) -> Bool[Array, ""]:
    """Whether all samples lie in the same unbroken stretch of this axis, as readouts do."""
    stretch = measured.any([other for other in range(measured.ndim) if other != axis], keepdims=True)
    unbroken = jnp.diff(stretch.ravel(), prepend=False).sum() <= 2
    return unbroken & (measured == stretch & measured.any(axis, keepdims=True)).all()


def _firsts(measured: Samples, along: list[Bool[Array, ""]]) -> Samples:
    """Marks one place for each line, or each sample where there are no lines."""
    for axis, lines in enumerate(along):
        first = lax.broadcasted_iota(int, measured.shape, axis) == 0
        measured = jnp.where(lines, first & measured.any(axis, keepdims=True), measured)
    return measured


def _contrast(task: Task) -> Float[Array, "*#data"]:
    """Returns how much each sample sees of a small bright spot: in k-space, most at the centre."""
    x, dimensions = task.start, task.hints.dimensions
    brightness = squared(x).reshape(-1, *x.shape[-dimensions:]).sum(0)
    place = jnp.unravel_index(brightness.argmax(), brightness.shape)
    offsets = (lax.broadcasted_iota(int, brightness.shape, axis) - at for axis, at in enumerate(place))
    spot = jnp.exp(-jnp.sqrt(reduce(jnp.add, (offset**2 for offset in offsets))) / 2)
    power = squared(task.problem.op.forward(jnp.broadcast_to(spot, x.shape).astype(x.dtype)))
    power = power.reshape(-1, *power.shape[power.ndim - task.measured.ndim :]).sum(0)
    return power.sum([axis for axis, size in enumerate(task.measured.shape) if size == 1], keepdims=True)


def _top(values: Array, where: Samples, share: float) -> Array:
    """Returns the value that this share exceeds. It bisects, since sorting is slow."""

    def halved(step: int, level: Array) -> Array:
        lower = level * 2 ** -(32 / 2**step)
        return jnp.where((where & (values > lower)).sum() <= share * where.sum(), lower, level)

    return lax.fori_loop(0, 12, lambda step, level: halved(step.astype(level.dtype), level), values.max())


def _is_oversampled(task: Task) -> Bool[Array, ""]:
    """Whether the samples follow one another without gaps, and neighbours see much the same."""
    seen = task.problem.op.forward(white_noise(task.start)).ravel()
    seen /= jnp.sqrt(task.gain)
    return (task.measured.mean() > 0.9) & (abs(jnp.vdot(seen[1:], seen[:-1])) > 0.4 * inner(seen, seen))
