"""What learning and the presets add, on the suite, in dB over BART at its best weight."""

from functools import partial

import numpy as np
import optax

import jaxbcs
from experiments.cases import Case, suite
from experiments.notebook import Notebook


def run(notebook: Notebook) -> None:
    """Runs one transform, frozen and learned, with the settings that `auto` chose, and then the presets."""
    rows = []
    for name, case in suite(notebook.quick).items():
        cell = notebook.measure(f"ablation {name}", partial(_models, case))
        zero = np.nan_to_num(case.bart_psnr)  # without BART's figure, the table holds plain PSNR
        rows.append({"case": name, "BART, dB": case.bart_psnr} | {k: v - zero for k, v in cell.items()})
    mean = {column: np.mean([row[column] for row in rows]) for column in list(rows[0])[1:]}
    notebook.table("ablation", [*rows, {"case": "mean", **mean}])


def _models(case: Case) -> dict[str, float]:
    results = {preset: case.reconstruct(preset) for preset in ("auto", "best")}
    chosen = results["auto"].settings
    eta = optax.exponential_decay(0.6, 36, chosen["eta"] / 0.6, end_value=chosen["eta"])
    images = {}
    for name, learn in (("frozen DCT", False), ("learned", True)):
        alg = jaxbcs.A4(
            eta, nu=chosen["nu"], split=chosen["split"], learn=learn, momentum=0.7, cg_iterations=2
        )
        images[name] = jaxbcs.solve(alg, case.op, case.kspace / chosen["scale"])[0].x * chosen["scale"]
    images |= {preset: result.image for preset, result in results.items()}
    return {name: case.psnr(image) for name, image in images.items()}
