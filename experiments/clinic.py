"""Real scans, sampled as scanners sample them and with no maps given, beside BART at its best."""

import json
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxbcs
from experiments.cases import data_folder, demo_image
from experiments.notebook import Notebook
from experiments.simulation import (
    centred_image,
    centred_kspace,
    lines,
    noise_like,
    partial_lines,
    score,
    spokes,
)

GROUPS = {
    "regular": "lines",
    "random": "lines",
    "partial": "lines",
    "noisy": "noisy lines",
    "radial": "spokes",
}
ADDED_NOISE = 0.02 * np.sqrt(2)  # of the image's peak


def run(notebook: Notebook) -> None:
    """Scores both presets on every case for which the data folder has BART's score."""
    folder = data_folder(notebook.quick)
    rows: list[dict[str, Any]] = []
    for name, peer in peers(folder).items():
        row: dict[str, Any] = {"case": name, "BART, dB": float(peer["bart_psnr"])}
        for preset in ("auto", "best")[: 1 if notebook.quick else 2]:
            ours = notebook.measure(f"clinic {name} {preset}", partial(_scored, folder, name, preset))
            row[preset] = float(ours["dB"]) - peer["bart_psnr"]
        rows.append(row)
    notebook.table("clinic", rows)
    groups: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault(GROUPS.get(_parsed(row["case"])[1], "series"), []).append(row)
    notebook.table("headline", [_summary(group, own) for group, own in groups.items()])


def peers(folder: Path | None) -> dict[str, Any]:
    """Returns BART's figures for each case, or else one case of the demo image with none."""
    if folder is None:
        return {"demo-random1": {"bart_psnr": 0}}
    return json.loads((folder / "clinic/bart.json").read_text())


def case(folder: Path | None, name: str) -> tuple[dict[str, Any], np.ndarray]:
    """Returns the arguments of `reconstruct` for a name like "brain8-regular4", and the true magnitude."""
    scan, pattern, number = _parsed(name)
    full = np.load(folder / f"clinic/{scan}.npy") if folder else centred_kspace(demo_image(32))[None]
    images, width = centred_image(full), full.shape[-1]
    if pattern not in GROUPS:  # one coil, with other lines in each echo or frame
        mask = np.stack([lines(width, number, 16, seed) for seed in range(len(full))])[:, None]
        return {"kspace": full * mask, "mask": np.broadcast_to(mask, full.shape), "axes": "time,y,x"}, abs(
            images
        )
    truth = np.linalg.norm(images, axis=0)
    if pattern == "radial":
        trajectory = spokes(truth.shape, number)
        y = np.asarray(jaxbcs.NonCartesian(trajectory.reshape(-1, 2), truth.shape).forward(images))
        given = {
            "kspace": y.reshape(len(y), number, -1),
            "trajectory": trajectory,
            "image_shape": truth.shape,
        }
        return given | {"axes": "coil,sample,sample"}, truth
    if pattern == "random":
        chosen = lines(width, number, 2 * round(0.04 * width), seed=0)
    else:
        chosen = (partial_lines if pattern == "partial" else lines)(width, number, 24 if number <= 4 else 16)
    noise = np.float32(ADDED_NOISE * (pattern == "noisy")) * noise_like(full, 0)
    return {"kspace": (full + noise) * chosen, "mask": np.broadcast_to(chosen, truth.shape)}, truth


def _parsed(name: str) -> tuple[str, str, int]:
    scan, pattern, number = re.findall(r"(\w+)-(\D+)(\d+)", name)[0]
    return scan, pattern, int(number)


def _scored(folder: Path | None, name: str, preset: str) -> dict[str, float]:
    given, truth = case(folder, name)
    return {"dB": score(jaxbcs.reconstruct(**given, preset=preset).image, truth)}


def _summary(group: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    summary: dict[str, Any] = {"sampling": group, "cases": len(rows)}
    for preset in [name for name in ("auto", "best") if name in rows[0]]:
        gains = [row[preset] for row in rows]
        summary |= {f"`{preset}`, mean": f"{np.mean(gains):+.2f}", f"`{preset}`, worst": f"{min(gains):+.2f}"}
    return summary
