"""Echoes under four coils: what learning is worth there, and how well their phase is kept."""

import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import jaxbcs
from experiments.cases import data_folder
from experiments.notebook import Notebook
from experiments.peer import bart, read_cfl, write_cfl
from experiments.simulation import anatomy, score
from experiments.sweep_cases import SERIES, echo_images, echoes_under_coils

THRESHOLDS = 0.6 * 0.7 ** np.arange(13)
BART_WEIGHTS = (0.0001, 0.0003, 0.001, 0.003)

Method = Callable[[dict], list[np.ndarray]]
"""From the arguments of `reconstruct` to the images to pick from."""


def run(notebook: Notebook) -> None:
    """Every row but the presets' has its weight picked by the truth."""
    folder = data_folder(notebook.quick)
    rows = []
    for file in SERIES if folder else ("demo",):
        methods: dict[str, Method] = {
            "`auto`": _preset,
            "`auto`, `joint=False`": partial(_preset, joint=False),
        }
        methods |= {
            "frozen DCT": partial(_single, learn=False),
            "one learned W": partial(_single, learn=True),
        }
        if shutil.which("bart"):
            methods["BART, locally low rank"] = _bart
        for name, method in list(methods.items())[: 1 if notebook.quick else None]:
            figures = notebook.measure(
                f"series {file} {name}", partial(_scored, method, echo_images(folder, file))
            )
            rows.append({"scan": Path(file).stem, "method": name, **figures})
    notebook.table("series", rows)


def _scored(method: Method, truth: np.ndarray) -> dict[str, float]:
    """The phase's error is that between neighbouring echoes, weighted by the signal, over the anatomy."""
    image = max(method(echoes_under_coils(truth, 4, 0.005)), key=lambda image: score(image, abs(truth)))
    ours, true = ((x[1:] * x[:-1].conj())[:, anatomy(abs(truth))] for x in (image, truth))
    error = np.sqrt(np.average(np.angle(ours * true.conj()) ** 2, weights=abs(true)))
    return {"PSNR": score(image, abs(truth)), "phase error, degrees": np.degrees(error)}


def _preset(given: dict, joint: bool | None = None) -> list[np.ndarray]:
    return [jaxbcs.reconstruct(**given, joint=joint).image]


def _single(given: dict, learn: bool) -> list[np.ndarray]:
    """One transform of patches that span the echoes, with the maps that `reconstruct` finds."""
    y, maps = (
        given["kspace"].swapaxes(0, 1),
        jaxbcs.reconstruct(**given, preset="paper", iterations=1, map_sets=1).maps,
    )
    assert maps is not None
    op, echoes = jaxbcs.Sense(jaxbcs.Fourier(given["mask"], ndim=2), maps[..., None, :, :]), y.shape[1]
    shared = {
        "patch": (echoes, 3, 3),
        "stride": (echoes, 1, 1),
        "nu": 36,
        "momentum": 0.85,
        "cg_iterations": 2,
    }
    state, images = None, []
    for eta in THRESHOLDS:
        state, _ = jaxbcs.solve(jaxbcs.A4(eta, learn=learn, **shared), op, y, 6, state=state)  # type: ignore[arg-type]
        images.append(np.asarray(state.x))
    return images


def _bart(given: dict) -> list[np.ndarray]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, images = Path(scratch), []
        write_cfl(folder, "k", given["kspace"].transpose(2, 3, 1, 0)[:, :, None, :, None])
        bart(folder, "slice 5 0 k first")
        bart(folder, "ecalib -m1 first maps")
        for weight in BART_WEIGHTS:
            bart(folder, f"pics -S -w 1 -i 200 -R L:3:3:{weight} k maps x")
            images.append(np.moveaxis(read_cfl(folder, "x"), -1, 0))
    return images
