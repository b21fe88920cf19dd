"""What each model adds, on the suite, in dB over BART at its best weight."""

from functools import partial

import numpy as np

import jaxbcs
from experiments.cases import Case, suite
from experiments.notebook import Notebook, timed


def run(notebook: Notebook) -> None:
    """Runs each model alone with the settings that the presets chose, and then the presets' own results."""
    rows = []
    for name, case in suite(notebook.quick).items():
        cell = notebook.measure(f"ablation {name}", partial(_models, case))
        zero = np.nan_to_num(case.bart_psnr)  # without BART's figure, the table holds plain PSNR
        rows.append(
            {"case": name, "BART, dB": case.bart_psnr}
            | {k: v if "seconds" in k else v - zero for k, v in cell.items()}
        )
    mean = {column: np.mean([row[column] for row in rows]) for column in list(rows[0])[1:]}
    notebook.table("ablation", [*rows, {"case": "mean", **mean}])


def _models(case: Case) -> dict[str, float]:
    results, seconds = {}, {}
    for preset in ("auto", "best"):
        results[preset] = case.reconstruct(preset)  # the first run compiles
        _, seconds[f"{preset}, seconds"] = timed(partial(case.reconstruct, preset))
    chosen = results["best"].settings
    y, common = case.kspace / chosen["scale"], {"nu": chosen["nu"], "momentum": 0.7, "cg_iterations": 4}

    def solve(alg: jaxbcs.Algorithm, iterations: int, start: jaxbcs.State | None = None) -> jaxbcs.State:
        state = jaxbcs.init(alg, case.op, y, x=start and start.x)
        return jaxbcs.solve(alg, case.op, y, iterations, state=state)[0]

    def ramp(first: float, last: float, steps: int) -> object:
        return lambda i: last * (first / last) ** (1 - i / steps).clip(0)

    sparsity = ramp(0.012, chosen["sparsity"], 36)
    states = {"frozen DCT": solve(jaxbcs.A2(sparsity, learn=False, **common), 40)}
    states["learned"] = last = solve(jaxbcs.A2(sparsity, **common), 40)
    eta = chosen["union_eta"]
    states["union"] = last = solve(jaxbcs.Union(ramp(6 * eta, eta, 20), recluster=3, **common), 24, last)
    eta = chosen["group_eta"]
    states["non-local"] = solve(jaxbcs.NonLocal(ramp(6 * eta, eta, 12), stride=3, **common), 16, last)
    images = {name: np.asarray(state.x) * chosen["scale"] for name, state in states.items()}
    images |= {preset: result.image for preset, result in results.items()}
    return {name: case.psnr(image) for name, image in images.items()} | seconds
