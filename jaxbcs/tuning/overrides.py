"""The settings that a caller of `reconstruct` may fix, and what they make of the models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxbcs.solver.algorithms import A2, NonLocal, Union
from jaxbcs.solver.api import check_iterations
from jaxbcs.tuning.arguments import check_preset
from jaxbcs.tuning.descent import Choice
from jaxbcs.tuning.models import Model, Shape, models_for, patch_for
from jaxbcs.tuning.task import Hints

MOST_ITERATIONS = 10_000_000  # each has a place in the history


@dataclass(frozen=True)
class Overrides:
    """What the user has fixed, as `reconstruct` describes it. None leaves a setting to the preset."""

    preset: str = "auto"
    sparsity: float | None = None
    nu: float | None = None
    iterations: int | None = None
    patch: int | Sequence[int] | None = None
    transform: np.ndarray | None = None
    choice: Choice | None = None
    error_map: bool = False

    def __post_init__(self) -> None:
        tuning = {"choice": self.choice, "error_map": self.error_map or None}
        check_preset(self.preset, tuning)
        if callable(self.sparsity) or callable(self.nu):
            raise ValueError("sparsity and nu must be numbers here: jaxbcs.solve takes schedules")
        A2(1 if self.sparsity is None else self.sparsity, nu=1 if self.nu is None else self.nu)
        if self.iterations is not None:
            check_iterations(self.iterations)
            if not 1 <= self.iterations <= MOST_ITERATIONS:
                raise ValueError(f"iterations must be at least 1 and at most {MOST_ITERATIONS}")
        if self.transform is not None and not (
            self.transform.dtype.kind in "biufc" and np.isfinite(self.transform).all()
        ):
            raise ValueError("transform holds NaN, infinity or text: give a matrix of numbers")
        if self.preset == "best" and self.sparsity:
            raise ValueError(
                'sparsity cannot be given with the preset "best", whose models have thresholds: use "auto"'
            )
        if self.fixes_the_run and (given := [name for name, value in tuning.items() if value is not None]):
            raise ValueError(
                f"{given[0]} cannot be given with sparsity or iterations, which fix the last run"
            )

    @property
    def fixes_the_run(self) -> bool:
        """Whether one algorithm runs on all samples, in place of the descents that the search chose."""
        return self.preset == "paper" or bool(self.sparsity or self.iterations)

    def patch_for(self, shape: Shape, hints: Hints) -> Shape | None:
        """Returns the user's patch, or one that fits the user's transform, or None for the tuner's own."""
        spanned = shape[-hints.dimensions - hints.channels :]
        if self.patch is not None and np.ndim(self.patch):
            return tuple(np.asarray(self.patch).tolist())
        if self.patch is not None:
            sides: list[Any] = [self.patch] * len(spanned)
            return (min(sides[0], spanned[0]), *sides[1:]) if hints.channels else tuple(sides)
        size = None if self.transform is None else self.transform.shape[-1:]
        own = patch_for(shape, hints)
        if not hints.channels or (
            size in (None, (math.prod(own),)) and not (self.sparsity or self.preset == "paper")
        ):
            return None
        frame = patch_for(shape, Hints(dimensions=hints.dimensions))
        return (
            (1, *frame) if size == (math.prod(frame),) else patch_for(shape, Hints(dimensions=len(spanned)))
        )

    def models(self, like: Any, hints: Hints) -> tuple[Model, ...]:
        """Returns the preset's models, with the user's patch, weight and first transform."""
        models, W = models_for(self.preset, like, hints, self.patch_for(like.shape, hints)), self.transform
        if jnp.iscomplexobj(W):  # the phase constraint needs a real one
            models = tuple(model._replace(phases=None) for model in models if not model.alg.split)

        def given(model: Model) -> Model:
            model = model._replace(nu=None if self.nu is None else np.asarray(self.nu, float))
            if W is None or isinstance(model.alg, NonLocal):
                return model
            return model._replace(
                W=W[0] if W.ndim == 3 and not isinstance(model.alg, Union) else W, curves=False
            )

        return tuple(map(given, models))
