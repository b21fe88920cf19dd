"""The paper's convergence figure, and what extrapolation adds."""

from functools import partial

import numpy as np
import optax
from matplotlib.figure import Figure

import jaxbcs
from experiments.cases import PAPERS_ROW, Case, table_row
from experiments.methods import SPARSITY
from experiments.notebook import Notebook

CURVES = {"objective": "log", "psnr": "linear", "hfen": "linear", "change": "log"}


def run(notebook: Notebook) -> None:
    """Follows A1 at a fixed sparsity, as the paper does, and with continuation, plain and extrapolated."""
    case = table_row(PAPERS_ROW, notebook.quick)
    algorithms = {
        "fixed sparsity 0.045": jaxbcs.A1(0.045),
        "continuation": jaxbcs.A1(SPARSITY),
        "continuation, extrapolated": jaxbcs.A1(optax.linear_schedule(0.012, 0.055, 15), momentum=0.6),
    }
    runs = {
        name: notebook.measure(f"convergence {name}", partial(_follow, alg, case))
        for name, alg in algorithms.items()
    }
    rows = [
        {"A1": name, **{f"dB after {i}": run["psnr"][i - 1] for i in (10, 16, 20, 40)}}
        for name, run in runs.items()
    ]
    notebook.table("convergence", rows)

    figure = Figure((15, 8), layout="constrained")
    panels = figure.subplot_mosaic([["objective", "psnr", "real"], ["hfen", "change", "imag"]])
    for curve, scale in CURVES.items():
        for name, run in runs.items():
            panels[curve].plot(
                1 + np.arange(len(run[curve])), np.where(run[curve] > 0, run[curve], np.nan), label=name
            )
        panels[curve].set(title=curve, xlabel="iteration", yscale=scale)
    panels["objective"].legend()
    filters = np.pad(
        runs["continuation"]["W"].reshape(6, 6, 6, 6),
        [(0, 0), (0, 0), (0, 1), (0, 1)],
        constant_values=np.nan * 1j,
    )
    for part in ("real", "imag"):
        panels[part].imshow(getattr(filters, part).swapaxes(1, 2).reshape(42, 42), cmap="gray")
        panels[part].set(title=f"rows of the learned W, {part}", xticks=[], yticks=[])
    notebook.figure("convergence", figure)


def _follow(alg: jaxbcs.Algorithm, case: Case) -> dict[str, object]:
    state, history = jaxbcs.solve(alg, case.op, case.kspace, 40, reference=case.reference)
    return {curve: getattr(history, curve) for curve in CURVES} | {"W": state.W}
