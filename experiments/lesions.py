"""What PSNR hides: how much of its contrast a small, faint lesion keeps, by its size and the acceleration."""

import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import jaxbcs
from experiments.cases import data_folder, demo_image
from experiments.notebook import Notebook
from experiments.peer import bart, read_cfl, write_cfl
from experiments.simulation import anatomy, centred_image, centred_kspace, lines, score

SCANS = ("brain8", "head8", "t2w4")
ACCELERATIONS = (2, 4, 8)  # of the regular lines. With the centre's, the scan's own is lower
CENTRE = 24
DIAMETERS = (3, 5, 9)  # pixels
CONTRAST = 0.1  # over the tissue that the lesion lies in
SPACING = 20  # pixels
BART_WEIGHTS = (0.0003, 0.001, 0.003)

Method = Callable[[np.ndarray, np.ndarray, np.ndarray], list[np.ndarray]]
"""From the true image without lesions, and k-space without and with them, to an image of each."""


def run(notebook: Notebook) -> None:
    """Reconstructs each scan with and without lesions. The difference is what is left of them."""
    folder, rows = data_folder(notebook.quick), []
    methods: dict[str, Method] = {"zero filling": _zero_filled, "`auto`": _auto}
    if folder and shutil.which("bart"):
        methods["BART"] = _bart
    for acceleration in ACCELERATIONS if folder else ACCELERATIONS[:1]:
        measured: dict[str, list[Any]] = {name: [] for name in methods}
        for scan in SCANS if folder else ("demo",):
            full = np.load(folder / f"clinic/{scan}.npy") if folder else centred_kspace(demo_image(64))[None]
            mask = lines(full.shape[-1], acceleration, CENTRE)
            for name, method in methods.items():
                label = f"lesions {scan} {acceleration} {name}"
                measured[name].append(notebook.measure(label, partial(kept, method, full, mask)))
        net = np.mean([each["acceleration"] for each in measured["`auto`"]])
        for diameter in DIAMETERS:
            row: dict[str, Any] = {"acceleration": f"{net:.1f}x", "diameter": diameter}
            for name, scans in measured.items():
                shares = np.concatenate([each[str(diameter)] for each in scans])
                row |= {"lesions": len(shares), name: f"{shares.mean():.0%} ({shares.min():.0%})"}
            rows.append(row)
    notebook.table("lesions", rows)


def kept(method: Method, full: np.ndarray, mask: np.ndarray) -> dict[str, Any]:
    """Returns for each diameter the share of its contrast that each lesion keeps."""
    coils = centred_image(full)
    truth = np.linalg.norm(coils, axis=0)
    discs = _discs(truth)
    planted = centred_kspace(coils * (1 + CONTRAST * sum(disc for _, disc in discs))).astype(full.dtype)
    before, after = method(truth, full * mask, planted * mask)
    shares: dict[str, Any] = {str(diameter): [] for diameter in DIAMETERS}
    for diameter, disc in discs:
        shares[str(diameter)].append((abs(after) - abs(before))[disc].sum() / (CONTRAST * truth[disc].sum()))
    return shares | {"acceleration": 1 / mask.mean()}


def _discs(truth: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Returns diameters and their discs, on a grid inside the brighter tissue."""
    y, x = np.indices(truth.shape)
    inside = ndimage.binary_erosion(anatomy(truth), iterations=len(truth) // 20)
    bright = ndimage.uniform_filter(truth, 5) > 0.7 * np.median(truth[inside])
    spacing = min(SPACING, len(truth) // 6)
    centres = np.argwhere(inside & bright & (y % spacing == 0) & ((x + y // 3) % spacing == 0))
    return [
        (diameter, np.hypot(y - row, x - column) <= diameter / 2)
        for diameter, (row, column) in zip(np.resize(DIAMETERS, len(centres)), centres, strict=True)
    ]


def _zero_filled(truth: np.ndarray, *scans: np.ndarray) -> list[np.ndarray]:
    return [np.linalg.norm(centred_image(kspace), axis=0) for kspace in scans]


def _auto(truth: np.ndarray, healthy: np.ndarray, planted: np.ndarray) -> list[np.ndarray]:
    """Both have the settings that are found with the lesions, so that nothing else differs."""
    result = jaxbcs.reconstruct(planted)
    return [jaxbcs.reconstruct(healthy, choice=result.choice).image, result.image]


def _bart(truth: np.ndarray, *scans: np.ndarray) -> list[np.ndarray]:
    """ESPIRiT and l1 wavelets, at the weight with the best PSNR."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for number, kspace in enumerate(scans):
            write_cfl(folder, f"k{number}", np.moveaxis(kspace, 0, -1)[:, :, None])
            bart(folder, f"ecalib -m1 k{number} maps{number}")

        def image(number: int, weight: float) -> np.ndarray:
            bart(folder, f"pics -S -w 1 -i 100 -R W:3:0:{weight} k{number} maps{number} x")
            return read_cfl(folder, "x")

        tried = {weight: image(0, weight) for weight in BART_WEIGHTS}
        best = max(tried, key=lambda weight: score(tried[weight], truth))
        return [tried[best], image(1, best)]
