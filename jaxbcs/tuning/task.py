"""What a preset is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxbcs.operators.protocol import Operator
from jaxbcs.priors.protocol import Image
from jaxbcs.solver.state import State

Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Task:
    """One inverse problem, in the input's units, and the user's choices. None leaves one to the preset.

    Attributes:
        op: The operator.
        y: The measurements.
        patch: The patch's extent along the last axes.
        preset: The name of the preset.
        sparsity: The kept fraction of the coefficients.
        nu: The weight of the data.
        iterations: How many iterations to run on all samples.
        transform: The W to start from.
        spare: True for the samples that may be held out. It broadcasts against y. By default, all.
        noise: The standard deviation of a sample. It is for operators with orthonormal rows only:
            there, no sample says anything about the noise in another, so held-out ones cannot set nu.
        reference: The true image, for the history only.
        devices: Those to split the first axis between, if several.
    """

    op: Operator
    y: np.ndarray
    patch: tuple[int, ...]
    preset: str = "auto"
    sparsity: float | None = None
    nu: float | None = None
    iterations: int | None = None
    transform: np.ndarray | None = None
    spare: np.ndarray | None = None
    noise: float | None = None
    reference: np.ndarray | None = None
    devices: tuple[Any, ...] = ()
    progress: Progress = lambda fraction, label: None


class Outcome(NamedTuple):
    """The image, the state that holds the learned transforms, and what was chosen."""

    image: Image
    state: State
    settings: dict[str, Any]
