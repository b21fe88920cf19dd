"""What to try: the models that may suit an image, and how each begins."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxbcs.patches.grid import PatchGrid
from jaxbcs.priors.curves import curve_transforms
from jaxbcs.priors.phase import imaginary_share
from jaxbcs.priors.protocol import Image
from jaxbcs.solver.algorithms import A4, NonLocal, Union
from jaxbcs.tuning.run import Run
from jaxbcs.tuning.task import Task

PATCHES = {1: (16,), 2: (6, 6), 3: (4, 4, 4), 4: (2, 4, 4, 4)}  # by dimensions; larger ones gain nothing
CURVE_FRAMES, CURVE_PIXELS = 12, 72  # the most frames in a patch, and its size: W costs its square
FALL = 0.7  # from one threshold to the next: near its least, the error is flat over such a step
MOMENTUM = 0.85  # wide gaps in k-space fill slowly; any more and fine detail rings
CG_ITERATIONS = 2  # each update starts from the last image, so few are enough
RECLUSTER = 8  # iterations: choosing among a union's transforms costs as much as several
GROUP, GROUP_STRIDE = 16, 3  # larger or denser groups cost more than they gain
RADIUS = {1: 64, 2: 10, 3: 3, 4: 2}  # by the patch's dimensions: a few hundred candidates each
SMOOTH_PHASE = 0.1  # imaginary share: below it the split model seldom loses, and above twice it seldom wins
PICKED = 8.0  # the data's extra weight in a scan with one coil, whose noise no unfolding magnifies
GROUP_THRESHOLD = 3.0  # over a transform's: the singular values of noise are so many times its deviation

Model = Any
"""An `Algorithm` that has an `eta`."""


def usual_patch(task: Task) -> tuple[int, ...]:
    """Returns the user's patch, with a number spelt out, or the usual one for the image's dimensions."""
    shape, patch = task.shape, task.choices.patch
    if patch is not None:
        if np.ndim(patch):
            return tuple(np.asarray(patch).tolist())
        sides: list[Any] = [patch] * len(shape)
        return (min(sides[0], shape[0]), *sides[1:]) if task.series else tuple(sides)
    usual, given = PATCHES[min(len(shape), 4)], task.choices.transform
    if task.series and given is not None and given.shape[-1:] == (math.prod(PATCHES[len(shape) - 1]),):
        return (1, *PATCHES[len(shape) - 1])  # it was learned from single frames
    return (*map(min, usual[:-2], shape[-len(usual) :]), *usual[-2:])


def candidates(run: Run) -> list[Model]:
    """Returns the models to compare, the likeliest first, with their thresholds on a common scale."""
    task, choices, patch = run.task, run.task.choices, usual_patch(run.task)
    # Beyond two dimensions, every second plane of patches gives nearly the same image in half the time.
    stride = tuple(min(2, extent) if axis < len(patch) - 2 else 1 for axis, extent in enumerate(patch))
    plain, splits = _model(run, A4, patch, stride), _splits(run, patch)
    models = [_model(run, A4, patch, stride, split=split) for split in splits]
    if task.series and choices.patch is None and choices.sparsity is None:
        models = [_curves(run, split=splits == [True] and run.only_picks), models[0]]
    if choices.transform is not None:
        models = [model for model in models if (math.prod(model.patch),) == choices.transform.shape[-1:]]
    return models or [plain]


def like_neighbour(run: Run, candidates: list[Model]) -> Model | None:
    """Returns the candidate that the task's neighbour chose, with the weights that it found."""
    if run.task.neighbour is None:
        return None
    found = run.task.neighbour.settings
    for model in candidates:
        if list(model.patch) == found["patch"] and (jnp.iscomplexobj(run.first) or not found["split"]):
            return model._replace(
                split=found["split"],
                eta=np.asarray(found["eta"] * found["scale"] / run.scale),
                nu=np.asarray(found["nu"]),
            )
    return None


def alike(model: Model, other: Model) -> bool:
    """Whether two models differ only in their weights."""
    return (model.patch, model.split) == (other.patch, other.split)


def union_like(single: Model) -> Union:
    """Returns the union with the patches and the weights of a single transform."""
    return Union(recluster=RECLUSTER, **vars(single))


def groups_like(run: Run, model: Model) -> NonLocal | None:
    """Returns the non-local model with another's patches, or None if the image cannot hold a group."""
    sizes = [size for size, side in zip(run.first.shape[::-1], model.patch[::-1], strict=False) if side > 1]
    radius = RADIUS[min(max(len(sizes), 1), 4)]
    if math.prod(min(2 * radius + 1, size - 1) for size in sizes) < GROUP:
        return None
    stride = tuple(
        max(min(GROUP_STRIDE, side), step) for side, step in zip(model.patch, model.stride, strict=True)
    )
    groups = _model(run, NonLocal, model.patch, stride, group=GROUP, radius=radius)
    # Groups cover each pixel as often as patches with stride 1 do.
    nu = run.task.choices.nu or model.nu * math.prod(model.stride)
    return groups._replace(eta=np.asarray(GROUP_THRESHOLD * level(model)), nu=np.asarray(nu))


def level(model: Model) -> float:
    """Returns a model's threshold on the common scale."""
    return float(model.eta) / _unit(model.split)


def at_level(model: Model, level: float) -> Model:
    """Returns the model with this threshold on the common scale."""
    return model._replace(eta=np.asarray(level * _unit(model.split)))


def first_transform(run: Run, model: Model, x: Image) -> Any:
    """Returns the W to begin with: the user's, else the image's own signal curves, else None for the DCT."""
    given = run.task.choices.transform
    if isinstance(model, NonLocal):
        return None
    if given is not None:
        return given[0] if given.ndim == 3 and not isinstance(model, Union) else given
    patch, stride = model.patch, model.stride
    if isinstance(model, Union) and run.task.series and stride[0] == patch[0]:
        return curve_transforms(abs(np.asarray(x)) if model.split else np.asarray(x), patch, model.clusters)
    return None


def _splits(run: Run, patch: tuple[int, ...]) -> list[bool]:
    """Returns whether to take the smooth phase off: both ways, the likelier first, where in doubt."""
    given = run.task.choices.transform
    if not jnp.iscomplexobj(run.first) or (given is not None and np.iscomplexobj(given)):
        return [False]
    share = float(imaginary_share(PatchGrid(run.first.shape, patch), run.first))
    if run.only_picks and not run.task.one_sided:  # with one coil, it adds little
        return [True] if share < SMOOTH_PHASE / 2 else [False, True][: 1 + (share < 2 * SMOOTH_PHASE)]
    if share < SMOOTH_PHASE and (run.only_picks or not run.task.one_sided):
        return [True]
    return [True, False] if share < 2 * SMOOTH_PHASE else [False, True]


def _curves(run: Run, split: bool) -> Union:
    """Patches that span the series, or equal parts of a long one. No fixed basis knows a tissue's curve."""
    frames, *space = run.task.shape
    length = math.ceil(frames / math.ceil(frames / CURVE_FRAMES))
    side = max(round((CURVE_PIXELS / length) ** (1 / len(space))), 3 if len(space) < 3 else 2)
    patch, stride = (length, *(min(side, size) for size in space)), (length, *(1 for _ in space))
    return _model(run, Union, patch, stride, recluster=RECLUSTER, split=split)


def _model(run: Run, kind: Any, patch: tuple[int, ...], stride: tuple[int, ...], **more: Any) -> Model:
    """By default, the data and the patches that hold a pixel begin with the same weight."""
    weight = PICKED if run.only_picks and run.task.keeps_faint_noise else 1
    nu = run.task.choices.nu or weight * math.prod(patch) / math.prod(stride) / run.gain
    return kind(1, patch=patch, stride=stride, nu=nu, momentum=MOMENTUM, cg_iterations=CG_ITERATIONS, **more)


def _unit(split: bool) -> float:
    """Each part of a complex coefficient holds half of its energy."""
    return math.sqrt(0.5) if split else 1.0
