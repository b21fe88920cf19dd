"""How well the error map tells each clinical case's real distance from the fully sampled scan."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, stats

import jaxbcs
from experiments import clinic
from experiments.cases import data_folder
from experiments.notebook import Notebook
from experiments.simulation import anatomy

WINDOW = 5  # pixels: errors are ranked by their RMS over so wide a square


def run(notebook: Notebook) -> None:
    """Writes the mean and the worst of each figure, over the cases."""
    folder = data_folder(notebook.quick)
    cases = [
        notebook.measure(f"error map {name}", partial(_figures, folder, name))
        for name in clinic.peers(folder)
    ]
    rows = []
    for figure in cases[0]:
        values = [float(case[figure]) for case in cases]
        rows.append({"figure": figure, "mean": np.mean(values), "least": min(values), "most": max(values)})
    notebook.table("error-map", rows)


def _figures(folder: Path | None, name: str) -> dict[str, Any]:
    given, truth = clinic.case(folder, name)
    result, inside = jaxbcs.reconstruct(**given, error_map=True), anatomy(truth)
    assert result.error_map is not None
    expected, image = result.error_map, abs(result.image)
    real, edges = abs(image - truth), np.hypot(*np.gradient(image, axis=(-2, -1)))

    def rank(values: np.ndarray) -> float:
        both = (ndimage.uniform_filter(np.float64(x) ** 2, WINDOW, axes=(-2, -1)) for x in (values, real))
        return stats.spearmanr(*(x[..., inside].ravel() for x in both)).statistic

    return {
        "level, dB": 20 * np.log10(np.linalg.norm(expected[..., inside]) / np.linalg.norm(real[..., inside])),
        "pixels within twice the map": np.mean((real <= 2 * expected)[..., inside]),
        "rank correlation of the map": rank(expected),
        "rank correlation of the image's gradient": rank(edges),
    }
