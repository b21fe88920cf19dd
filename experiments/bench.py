"""An iteration beside plain NumPy, and the cost of larger problems. Run it idle: only ratios carry over."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxbcs
from experiments import plain_numpy
from experiments.cases import PAPERS_ROW, Case, demo_image, table_row, undersampled
from experiments.notebook import Notebook, timed

SPARSITIES = np.append(np.linspace(0.012, 0.055, 35), [0.055] * 5)

VOLUME = """
import resource, time, numpy as np, jaxbcs
shape = ({side} // 2, {side}, {side})
z, y, x = (np.linspace(-1, 1, size, dtype="f") ** 2 for size in shape)
image = (z[:, None, None] + y[:, None] + x < 0.7) * np.cos(9 * x).astype("F")
mask = np.broadcast_to(jaxbcs.sampling.variable_density(shape[:2], 4)[..., None], shape)
kspace = np.asarray(jaxbcs.Fourier(mask).forward(image))
del image
start = time.perf_counter()
jaxbcs.reconstruct(kspace, mask, axes="z,y,x", preset="paper", iterations={iterations})
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def run(notebook: Notebook) -> None:
    """Takes every figure afresh."""
    notebook.table("bench-iteration", _iteration(table_row(PAPERS_ROW, notebook.quick)))
    notebook.table("bench-scale", _scaling(32 if notebook.quick else 256))


def _in_turns(rivals: dict[str, Callable[[], Any]], rounds: int = 5) -> dict[str, tuple[Any, float]]:
    """Returns each one's result and median seconds. Taking turns spreads a busy spell over them all.

    Each turn is timed on its second run, which has nothing to compile or to load.
    """
    turns = [{name: (timed(run)[0], timed(run)[1]) for name, run in rivals.items()} for _ in range(rounds)]
    return {name: (turns[0][name][0], float(np.median([turn[name][1] for turn in turns]))) for name in rivals}


def _iteration(case: Case) -> list[dict[str, Any]]:
    """The `paper` preset, per iteration."""
    square = jnp.ones((2048, 2048))
    runs = _in_turns(
        {"plain NumPy": lambda: plain_numpy.a1(case.kspace, case.mask, SPARSITIES)}
        | {f"JAXBCS_BACKEND={backend}": partial(_on_backend, backend, case) for backend in ("xla", "auto")}
        | {"product": lambda: square @ square}
    )
    rate = 2 * 2048**3 / runs.pop("product")[1]
    # The method's own count: a dense analysis, and two products over the non-zeros.
    operations = 8 * 36**2 * case.kspace.size * (1 + 2 * SPARSITIES.mean())
    return [
        {
            "code": name,
            "ms per iteration": 1e3 * seconds / len(SPARSITIES),
            "speed-up": runs["plain NumPy"][1] / seconds,
            "PSNR": case.psnr(image),
            f"% of {rate / 1e9:.0f} GFLOP/s": 100 * operations * len(SPARSITIES) / seconds / rate,
        }
        for name, (image, seconds) in runs.items()
    ]


def _on_backend(backend: str, case: Case) -> np.ndarray:
    if os.environ.get("JAXBCS_BACKEND", "auto") != backend:
        os.environ["JAXBCS_BACKEND"] = backend
        jax.clear_caches()  # the choice is made when a program is traced
    return case.reconstruct("paper").image


def _scaling(side: int) -> list[dict[str, Any]]:
    """The `paper` preset on ten times the work, and on a volume."""
    image = demo_image(side)

    def solver(images: np.ndarray) -> Callable[[], np.ndarray]:
        case = undersampled(images, jaxbcs.sampling.variable_density(images.shape[-2:], 4))
        axes = "slice,y,x" if images.ndim == 3 else None
        return lambda: jaxbcs.reconstruct(case.kspace, case.mask, preset="paper", axes=axes).image

    runs = _in_turns(
        {
            f"one {side}x{side} slice": solver(image),
            "ten times the pixels": solver(np.tile(image, (2, 5))),
            "ten slices": solver(np.tile(image, (10, 1, 1))),
        }
    )
    _, one = next(iter(runs.values()))
    rows: list[dict[str, Any]] = [
        {"problem": name, "seconds": t, "ratio": t / one} for name, (_, t) in runs.items()
    ]
    for backend, iterations in (("auto", 10), ("xla", 1)):
        script, environment = (
            VOLUME.format(side=side, iterations=iterations),
            os.environ | {"JAXBCS_BACKEND": backend},
        )
        took, gigabytes = map(
            float, subprocess.check_output([sys.executable, "-c", script], env=environment).split()
        )
        problem = (
            f"{side}x{side}x{side // 2}, 4x4x4 patches, iterations={iterations}, JAXBCS_BACKEND={backend}"
        )
        rows.append({"problem": problem, "seconds": took, "peak GB": gigabytes})
    return rows
