"""Whole commands at a scanner's sizes, from file to file and maps included, beside BART. Run it idle."""

import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from experiments import clinic
from experiments.cases import data_folder, slices
from experiments.notebook import Notebook
from experiments.peer import read_cfl, write_cfl
from experiments.simulation import centred_kspace, lines, noise_like, ring_of_coils

PICS = "bart pics -S -w 1 -i 100"
# A small process starts the command, since a child's peak memory begins at its parent's.
MEASURED = (
    "import os, sys; _, code, use = os.wait4(os.spawnlp(os.P_NOWAIT, 'sh', 'sh', '-c', sys.argv[1]), 0); "
)
MEASURED += "print(use.ru_maxrss); sys.exit(bool(code))"

Prepared = tuple[str, str | None, np.ndarray]
"""Our flags, BART's commands if it takes part, and the truth along BART's dimensions."""


def run(notebook: Notebook) -> None:
    """BART has one fixed weight. Our first run fills an empty cache of programs, and the second is timed."""
    cases: dict[str, Any] = {
        "slice: 16 coils, 640x320": lambda folder: _stack(folder, 1, 16),
        "slice, 32 coils": lambda folder: _stack(folder, 1, 32, raced=False),
        "stack: 4 slices, 16 coils": lambda folder: _stack(folder, 4, 16),
        "stack: 40 slices": lambda folder: _stack(folder, 40, 16, raced=False),
        "volume: 8 coils, 64x128x128": _volume,
    }
    if data_folder(notebook.quick):
        cases |= {"spokes: 8 coils, 64 spokes": _spokes, "8 echoes": _echoes}
    with tempfile.TemporaryDirectory() as cache:  # the kernel is built into it first, and stays
        _timed(f"JAXBCS_CACHE={cache} {sys.executable} -m jaxbcs demo --preset paper", Path(cache))
        rows = [
            {"case": name, **notebook.measure(f"commands {name}", partial(_raced, prepare, Path(cache)))}
            for name, prepare in cases.items()
        ]
    notebook.table("bench-commands", rows)


def _raced(prepare: Any, cache: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        flags, theirs, truth = prepare(folder)
        shutil.rmtree(cache / "xla", ignore_errors=True)
        ours = f"JAXBCS_CACHE={cache} {sys.executable} -m jaxbcs recon k.cfl -o ours.cfl --no-report {flags}"
        figures = dict(zip(("first run, s", "GB"), _timed(ours, folder), strict=True))
        if theirs:
            figures["s"], figures["GB"] = _timed(ours, folder)
        if theirs and shutil.which("bart"):
            figures["BART, s"], figures["BART, GB"] = _timed(theirs, folder)
            figures["time over BART"] = figures["s"] / figures["BART, s"]
            figures["dB over BART"] = _psnr(read_cfl(folder, "ours"), truth) - _psnr(
                read_cfl(folder, "x"), truth
            )
    return figures


def _timed(command: str, folder: Path) -> tuple[float, float]:
    """Returns the seconds and the peak gigabytes."""
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", MEASURED, command], cwd=folder)
    return time.perf_counter() - start, int(peak.split()[-1]) / 1e6


def _psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """Over the anatomy, and at the best scale, since BART's NUFFT has another."""
    image = abs(image) * (abs(image) * truth).sum() / (abs(image) ** 2).sum()
    return float(20 * np.log10(truth.max() / np.sqrt(np.mean((image - truth)[truth > 0.05] ** 2))))


def _brain(shape: tuple[int, ...]) -> np.ndarray:
    volume = slices(quick=False).astype(np.float32)
    return ndimage.zoom(volume, np.divide(shape, volume.shape), order=1)


def _under_coils(image: np.ndarray, coils: int, seed: int = 0) -> np.ndarray:
    images = ring_of_coils(coils, image.shape[-2:])[:, *(None,) * (image.ndim - 2)] * image
    return images + np.float32(0.005) * noise_like(images, seed)


def _stack(folder: Path, count: int, coils: int, raced: bool = True) -> Prepared:
    """Every fourth line, with a readout that is twice oversampled."""
    truth = np.pad(_brain((count, 320, 320)), [(0, 0), (160, 160), (0, 0)])
    kspace = [
        centred_kspace(_under_coils(image, coils, i)) * lines(320, 4, 24) for i, image in enumerate(truth)
    ]
    write_cfl(folder, "k", np.expand_dims(np.stack(kspace).transpose(2, 3, 1, 0), (2, *range(4, 13))))
    steps = [
        f"bart slice 13 {i} k s; bart ecalib -m1 s maps; {PICS} -R W:3:0:0.001 s maps x{i}"
        for i in range(count)
    ]
    steps.append(f"bart join 13 {' '.join(f'x{i}' for i in range(count))} x")
    return "", "; ".join(steps) if raced else None, np.moveaxis(truth, 0, -1).squeeze()


def _volume(folder: Path) -> Prepared:
    """Six times fewer lines, at random over both phase directions."""
    truth, mask = _brain((64, 128, 128)), np.random.default_rng(0).random((128, 128)) < 0.135
    mask[52:76, 52:76] = True
    write_cfl(folder, "k", np.moveaxis(centred_kspace(_under_coils(truth, 8), (1, 2, 3)) * mask, 0, -1))
    return "", f"bart ecalib -m1 k maps; {PICS} -R W:7:0:0.001 k maps x", truth


def _spokes(folder: Path) -> Prepared:
    given, truth = clinic.case(data_folder(), "head8-radial64")
    write_cfl(folder, "k", given["kspace"].T[None])
    write_cfl(folder, "t", np.pad(given["trajectory"], [(0, 0), (0, 0), (0, 1)]).T)
    maps = "bart nufft -i -t -d 256:256:1 t k low; bart fft -u 3 low grid; bart ecalib -m1 grid maps"
    return "--trajectory t.cfl", f"{maps}; {PICS} -e -t t -R W:3:0:0.003 k maps x", truth


def _echoes(folder: Path) -> Prepared:
    given, truth = clinic.case(data_folder(), "heart-echoes4")
    write_cfl(folder, "k", np.expand_dims(np.moveaxis(given["kspace"], 0, -1), (2, 3, 4)))
    return "", f"bart ones 2 256 192 maps; {PICS} -R L:3:3:0.0003 k maps x", np.moveaxis(truth, 0, -1)
