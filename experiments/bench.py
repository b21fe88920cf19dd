"""Speed and memory, beside plain NumPy, BART and SigPy. Run it idle: only the ratios carry over."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxbcs
from experiments import plain_numpy
from experiments.cases import PAPERS_ROW, Case, demo_image, suite, table_row, undersampled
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
    cases = suite(notebook.quick)
    chosen = [name for name in ("brain-2d-7x", "coils8-2d-4x", "demo") if name in cases]
    notebook.table("bench-process", [row for name in chosen for row in _processes(name, cases[name])])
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


def _processes(name: str, case: Case) -> list[dict[str, Any]]:
    """Whole commands, from a file to a file."""
    maps = np.ones((1, *case.mask.shape), np.complex64) if case.maps is None else case.maps
    runs = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def command(*words: str) -> None:
            environment = os.environ | {"JAXBCS_CACHE": str(folder / "cache"), "JAXBCS_BACKEND": "local"}
            subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)

        def ours(*flags: str) -> np.ndarray:
            command(sys.executable, "-m", "jaxbcs", "recon", "scan.npz", "-o", "image.npy", *flags)
            return np.load(folder / "image.npy")

        def bart() -> np.ndarray:
            command(
                "bart",
                "pics",
                "-S",
                "-w",
                "1",
                "-i",
                "200",
                "-R",
                case.bart_regulariser,
                "kspace",
                "maps",
                "image",
            )
            return np.fromfile(folder / "image.cfl", np.complex64).reshape(case.mask.shape, order="F")

        arrays: dict[str, Any] = {"kspace": case.kspace, "mask": case.mask, "maps": case.maps}
        np.savez(folder / "scan.npz", **{key: array for key, array in arrays.items() if array is not None})
        for file, array in (("kspace", case.kspace.reshape(maps.shape)), ("maps", maps)):
            (folder / f"{file}.hdr").write_text(
                f"# Dimensions\n1 {maps.shape[1]} {maps.shape[2]} {len(maps)}\n"
            )
            array.swapaxes(1, 2).tofile(folder / f"{file}.cfl")
        runs["jaxbcs recon, first run"] = timed(ours)
        rivals: dict[str, Callable[[], Any]] = {"jaxbcs recon": ours}
        rivals["jaxbcs recon --no-report"] = partial(ours, "--no-report")
        if shutil.which("bart"):
            rivals["bart pics -i 200"] = bart
        runs |= _in_turns(rivals, 3)
    if find_spec("sigpy"):
        runs["SigPy, wavelets, 200 iterations (no start-up)"] = _sigpy(case, maps)
    peer = runs.get("bart pics -i 200", (None, np.nan))[1]
    return [
        {
            "case": name,
            "command": command,
            "seconds": seconds,
            "over BART": seconds / peer,
            "PSNR": case.psnr(image),
        }
        for command, (image, seconds) in runs.items()
    ]


def _sigpy(case: Case, maps: np.ndarray) -> tuple[np.ndarray, float]:
    """Like BART, it gets the best of several weights against the true image, and is timed on that one."""
    from sigpy.mri.app import L1WaveletRecon

    def solve(weight: float) -> np.ndarray:
        return L1WaveletRecon(
            case.kspace.reshape(maps.shape), maps, weight, max_iter=200, show_pbar=False
        ).run()

    return max(
        (timed(partial(solve, weight)) for weight in (1e-3, 3e-3, 1e-2)), key=lambda run: case.psnr(run[0])
    )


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
