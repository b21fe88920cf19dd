"""The image models that a preset blends. Each is an algorithm, with its weights for a threshold of 1."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxbcs._pytree import Pytree, static
from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.curves import curve_transforms
from jaxbcs.priors.plug_in import Plug
from jaxbcs.priors.protocol import Image
from jaxbcs.solver.algorithms import A4, Algorithm, NonLocal, PlugIn, Union
from jaxbcs.tuning.task import Hints

PATCHES = {1: (16,), 2: (6, 6), 3: (4, 4, 4), 4: (2, 4, 4, 4)}  # by dimensions; larger ones gain nothing
MOST_CHANNELS, CHANNEL_PIXELS = 12, 72  # in a patch that spans channels, and its size: W costs its square
COLOURS = 4  # the DCT across so few real channels parts brightness from colour. More need their own curves
MOMENTUM = 0.9  # wide gaps fill slowly; any more and fine detail rings
RECLUSTER, BRISK_RECLUSTER = 8, 12  # iterations: choosing among a union's transforms costs as much as several
FALL = 0.7  # from one threshold to the next: near its least, the score is flat over such a step
GROUP_STRIDE = 3  # denser groups cost more than they gain
RADIUS = {1: 64, 2: 10, 3: 3, 4: 2}  # by dimensions: a few hundred candidates each
SCAN_GROUP, PICTURE_GROUP = 16, 32  # patches in a group: pictures repeat themselves more than anatomy does
GROUP_THRESHOLD = 0.29  # of a transform's, times the largest singular value of a group of unit noise
GROUP_WEIGHT = 0.7  # of the data, over a transform's: groups deserve more trust
THRESHOLD_OVER_NOISE = 2.7  # at which one thresholding of patches denoises best
# Imaginary shares, once the smooth phase is off. Below the first, a complex transform adds nothing to the
# phase constraint. Above the second, as where fat meets water, that constraint does harm.
FLAT_PHASE, ROUGH_PHASE = 0.03, 0.2

Shape = tuple[int, ...]
Phases = tuple[float, float] | None


class Pace(NamedTuple):
    """The schedule of a model's continuation.

    Attributes:
        highest: The first model's first threshold, over the image's peak.
        lead: It starts so many thresholds above that of the blend before it, to undo the others' work.
        sparse: While a smaller share of the coefficients is kept, more iterations clear aliasing.
        settled: They gain little once they move a pixel by less than this share of the threshold.
        longest_hold: The most steps at one threshold.
        settled_fall: The factor on the threshold, if the image has settled while the codes are sparse.
    """

    highest: float = 0.6  # aliasing in a scan is nearly as bright as the anatomy
    lead: int = 3
    sparse: float = 0.08
    settled: float = 0.02
    longest_hold: int = 6
    settled_fall: float = FALL


PICTURE = Pace(highest=0.2)  # its gaps are filled by the start, whose faint colours more would wipe out
# For a series or a volume, whose iterations are dear, and whose aliasing spreads thinner.
BRISK = Pace(highest=0.3, longest_hold=3, settled_fall=FALL**2)
THOROUGH = Pace(lead=5, sparse=0.15, settled=0.01)  # for `best` on a scan


class Model(Pytree):
    """An algorithm whose `eta` suits a threshold of 1, and whose `nu` weighs the data as much as the prior.

    Attributes:
        W: The transform to start from, if not the DCT.
        nu: The weight of the data, if the user has fixed it.
        pace: Its schedule.
        curves: Whether it starts from the image's own signal curves instead.
        iterations: How many make a step.
        phases: Between which imaginary shares of the image it is worth trying, if not for all.
    """

    alg: Any
    W: Any = None
    nu: Any = None
    pace: Pace = Pace()
    curves: bool = static(default=False)
    iterations: int = static(default=2)
    phases: Phases = None

    def first_transform(self, x: Image) -> Any:
        """Returns the W to start from, or None for the algorithm's own."""
        return curve_transforms(x, self.alg.patch, self.alg.clusters) if self.curves else self.W

    def kept(self, x: Any, nonzeros: Any) -> Any:
        """Returns the share of its coefficients that so many are, or 1 if it has no transform."""
        if isinstance(self.alg, NonLocal | PlugIn):
            return 1.0
        grid = PatchGrid(x.shape, self.alg.patch, self.alg.stride)
        return nonzeros / float(grid.size * grid.count * (1 + (self.alg.split and jnp.iscomplexobj(x))))


def models_for(preset: str, like: Any, hints: Hints, patch: Shape | None = None) -> tuple[Model, ...]:
    """Returns the models for images of this shape and type. Each starts from the blend of those before."""
    is_complex, spans = jnp.iscomplexobj(like), hints.channels and patch is None
    patch = patch or patch_for(like.shape, hints)
    # Beyond two dimensions, every second plane of patches gives nearly the same image in half the time.
    stride = tuple(min(2, side) if axis < len(patch) - 2 else 1 for axis, side in enumerate(patch))
    stride = (patch[0], *stride[1:]) if spans else stride
    best = preset == "best"
    if spans and (is_complex or patch[0] > COLOURS):
        every = BRISK_RECLUSTER if is_complex and not best else RECLUSTER
        models = [_model(Union, patch, stride, recluster=every)._replace(curves=True)]
    elif is_complex:
        split = _model(A4, patch, stride, split=True)._replace(phases=(0.0, ROUGH_PHASE))
        models = [split, _model(A4, patch, stride)._replace(phases=(FLAT_PHASE, math.inf))]
        if best:
            models += [_model(Union, patch, stride, True, recluster=RECLUSTER)._replace(phases=split.phases)]
    else:
        models = [_model(A4, patch, stride)]
    if is_complex:
        models += _groups(like.shape, hints.dimensions, [patch] * best, stride, SCAN_GROUP)
        pace = THOROUGH if best else BRISK if len(patch) > 2 else Pace()
        return tuple(model._replace(pace=pace) for model in models)
    others = [(*patch[:-2], *(side + more for side in patch[-2:])) for more in (2, -2)]
    patches = [patch, *others] if best and hints.dimensions == 2 and min(patch[-2:]) > 3 else [patch]
    models += _groups(like.shape, hints.dimensions, patches, stride, PICTURE_GROUP)
    # A picture is cheap beside a scan's coils, and its operator is seldom as well conditioned.
    return tuple(model._replace(pace=PICTURE, iterations=4) for model in models)


def users_model(prior: Any, like: Any, preset: str, channel_axis: int | None) -> Model:
    """Returns the model of a user's denoiser, or of an algorithm, whose `eta` then scales the thresholds."""
    if preset != "auto":
        raise ValueError(f"prior takes the place of the models of preset {preset!r}: leave the preset out")
    model = partial(Model, pace=Pace() if jnp.iscomplexobj(like) else PICTURE, iterations=4)
    if isinstance(prior, Algorithm) and hasattr(prior, "eta"):
        steps = PatchGrid(like.shape, prior.patch, 1 if isinstance(prior, NonLocal) else prior.stride)
        return model(prior._replace(nu=np.asarray(steps.size / math.prod(steps.stride))))
    if not callable(prior):
        raise ValueError(
            f"prior must be a function of (x, sigma), or an algorithm with an eta; got {prior!r}"
        )
    plug = Plug.of(prior, like, channel_axis or 0)
    return model(PlugIn(1 / THRESHOLD_OVER_NOISE, nu=1)._replace(plug=plug))


def patch_for(shape: Shape, hints: Hints) -> Shape:
    """Returns the usual patch for an image, cut to fit. It spans the channels, or equal parts of many."""
    space = shape[-hints.dimensions :]
    if not hints.channels:
        usual = PATCHES[min(len(space), 4)]
        return tuple(map(min, usual, space[-len(usual) :]))
    channels = shape[-1 - hints.dimensions]
    length = math.ceil(channels / math.ceil(channels / MOST_CHANNELS))
    side = max(round((CHANNEL_PIXELS / length) ** (1 / len(space))), 3 if len(space) < 3 else 2)
    return (length, *(min(side, size) for size in space))


def _groups(shape: Shape, dimensions: int, patches: list[Shape], stride: Shape, size: int) -> list[Model]:
    """Returns a non-local model for each patch, unless the image is too small to hold it or its group."""
    radius, models = RADIUS[min(dimensions, 4)], []
    candidates = math.prod(min(2 * radius + 1, length - 1) for length in shape[-dimensions:])
    for patch in patches:
        if candidates >= size and all(np.less_equal(patch, shape[-len(patch) :])):
            steps = tuple(np.maximum(np.minimum(GROUP_STRIDE, patch), stride).tolist())
            pixels = math.prod(patch)  # groups cover each so often, as patches with stride 1 do
            eta, nu = GROUP_THRESHOLD * (pixels**0.5 + size**0.5), GROUP_WEIGHT * pixels
            alg = NonLocal(
                eta, patch=patch, stride=steps, nu=nu, momentum=MOMENTUM, group=size, radius=radius
            )
            models.append(Model(alg))
    return models


def _model(kind: Any, patch: Shape, stride: Shape, split: bool = False, **more: Any) -> Model:
    eta = math.sqrt(0.5) if split else 1  # each part of a complex coefficient holds half of its energy
    nu = math.prod(patch) / math.prod(stride)
    return Model(kind(eta, patch=patch, stride=stride, nu=nu, momentum=MOMENTUM, split=split, **more))
