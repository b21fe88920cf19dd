"""What a preset is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbcs.operators.protocol import Operator
from jaxbcs.solver.algorithms import A2
from jaxbcs.solver.api import check_iterations

Progress = Callable[[float, str], None]

PRESETS = ("paper", "auto", "best")
FAILED = "a step gave NaN or infinity: check the operator and the scale of nu"


@dataclass(frozen=True)
class Choices:
    """What the user has fixed, as `reconstruct` describes it. None leaves a choice to the preset."""

    preset: str = "auto"
    sparsity: float | None = None
    nu: float | None = None
    iterations: int | None = None
    patch: int | Sequence[int] | None = None
    transform: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.preset not in PRESETS:
            raise ValueError(f"preset must be one of {', '.join(PRESETS)}; got {self.preset!r}")
        if callable(self.sparsity) or callable(self.nu):
            raise ValueError("sparsity and nu must be numbers here: jaxbcs.solve takes schedules")
        A2(1 if self.sparsity is None else self.sparsity, nu=1 if self.nu is None else self.nu)
        if self.iterations is not None:
            check_iterations(self.iterations)
            if self.iterations == 0:
                raise ValueError("iterations must be at least 1")


@dataclass(frozen=True)
class Fit:
    """What was learned from one problem: a slice, a volume, a series, or slices solved jointly.

    Attributes:
        transform: The learned W, (n, n), or (clusters, n, n) for a union. It can start another run.
        history: One value per iteration under each name, in the solver's units (image peak near 1).
        settings: What was given, chosen or measured, as plain JSON values: "preset", "nu", "residual", ...
        status: "ok", or why the image is in doubt.
        clusters: For a union, the transform that each patch took.
    """

    transform: np.ndarray
    history: dict[str, np.ndarray]
    settings: dict[str, Any]
    status: str = "ok"
    clusters: np.ndarray | None = None


@dataclass(frozen=True)
class Task:
    """One inverse problem, in the input's units.

    Attributes:
        op: The operator.
        y: The measurements.
        choices: What the user has fixed.
        shape: The last axes of the image, along which patches may extend.
        series: Whether the first of those counts echoes or frames.
        units: For `holdout.choose`: which samples belong together. By default each stands alone.
        one_sided: Whether many frequencies are measured whose opposites are not.
        noise: The standard deviation of the noise in a sample, if known.
        keeps_faint_noise: Whether noise that is faint beside the signal stays in the image, as texture.
        puts_back: Whether the caller will add the share `settings["put_back"]` of the residual itself.
        neighbour: The fit of a similar problem, whose settings are checked in place of a whole search.
        rehearsed: Whether that problem is a part of this one, so that its settings need no check.
        reference: The true image, for the history only.
        devices: Those to split the first axis between, if several.
    """

    op: Operator
    y: np.ndarray
    choices: Choices
    shape: tuple[int, ...]
    series: bool = False
    units: np.ndarray | None = None
    one_sided: bool = False
    noise: float | None = None
    keeps_faint_noise: bool = False
    puts_back: bool = False
    neighbour: Fit | None = None
    rehearsed: bool = False
    reference: np.ndarray | None = None
    devices: tuple[Any, ...] = ()
    progress: Progress = lambda fraction, label: None
