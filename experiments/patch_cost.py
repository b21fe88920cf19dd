"""The cost of an iteration against the patch size n. The paper counts n^2 for A1, and n^3 for DLMRI."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jaxbcs
from experiments import rivals
from experiments.cases import Case, demo_image, undersampled
from experiments.notebook import Notebook, timed


def run(notebook: Notebook) -> None:
    """Times both on the demo image, once compiled, and fits the exponents."""
    image = demo_image(32 if notebook.quick else 256)
    case = undersampled(image, jaxbcs.sampling.variable_density(image.shape, 4))
    sides = np.array([3, 4] if notebook.quick else [4, 6, 8, 10])
    costs = [
        notebook.measure(f"cost {side}", partial(_time, case, int(side), notebook.quick)) for side in sides
    ]
    figure = Figure((6, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="n, pixels in a patch", ylabel="ms per iteration")
    rows = []
    for name in costs[0]:
        ms = [cost[name] for cost in costs]
        exponent = np.polyfit(np.log(sides**2), np.log(ms), 1)[0]
        axes.loglog(sides**2, ms, "o-", label=f"{name}: n^{exponent:.1f}")
        axes.set_xticks(sides**2, map(str, sides**2))
        axes.set_xticks([], minor=True)
        rows.append(
            {
                "method": name,
                **{f"ms, n = {side**2}": t for side, t in zip(sides, ms, strict=True)},
                "exponent": exponent,
            }
        )
    axes.legend()
    notebook.table("patch-cost", rows)
    notebook.figure("patch-cost", figure)


def _time(case: Case, side: int, quick: bool) -> dict[str, float]:
    def warm(function: Callable[[], Any]) -> float:
        timed(function)
        return 1e3 * timed(function)[1]

    settings: dict[str, Any] = (rivals.QUICK[rivals.dlmri] if quick else {}) | {
        "patch": side,
        "iterations": 1,
    }
    return {
        "A1": warm(lambda: jaxbcs.solve(jaxbcs.A1(0.055, patch=side), case.op, case.kspace, 20)) / 20,
        "DLMRI": warm(lambda: rivals.dlmri(case.op, jnp.asarray(case.kspace), **settings)),
    }
