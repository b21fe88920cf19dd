"""The images and masks of the experiments: the real scans under JAXBCS_DATA, or else the demo image."""

import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io

import jaxbcs
import jaxbcs.io

PAPERS_ROW = "2-D random 7x"
ROWS = {  # the mask's file and variable, and what stands in for it without the data
    "2-D random 4x": ("glmri/2D_mask4.mat", "mask4", jaxbcs.sampling.variable_density, 4),
    "2-D random 5x": ("glmri/2D_mask5.mat", "mask5", jaxbcs.sampling.variable_density, 5),
    PAPERS_ROW: ("frist/Q1.mat", "Q1", jaxbcs.sampling.variable_density, 7),
    "Cartesian 4x": ("glmri/1D_mask4.mat", "mask4", jaxbcs.sampling.random_lines, 4),
    "Cartesian 7x": ("glmri/1D_mask7.mat", "mask7", jaxbcs.sampling.random_lines, 7),
}


class Case(NamedTuple):
    """Undersampled k-space, the true image (of peak 1), and BART's best result on it, if known."""

    kspace: np.ndarray
    mask: np.ndarray
    reference: np.ndarray
    maps: np.ndarray | None = None
    bart_psnr: float = np.nan
    bart_regulariser: str = "W:6:0:0.001"

    @property
    def op(self) -> jaxbcs.Operator:
        return jaxbcs.Fourier(self.mask) if self.maps is None else jaxbcs.Sense(self.mask, self.maps)

    def reconstruct(self, preset: str = "auto", **choices: float) -> jaxbcs.Result:
        return jaxbcs.reconstruct(self.kspace, self.mask, self.maps, preset, **choices)  # type: ignore[arg-type]

    def psnr(self, image: np.ndarray) -> float:
        return float(jaxbcs.psnr(image, self.reference))


def data_folder(quick: bool = False) -> Path | None:
    """Returns the folder of real scans. The quick mode does without them."""
    return None if quick or not os.environ.get("JAXBCS_DATA") else Path(os.environ["JAXBCS_DATA"])


def demo_image(side: int = 256) -> np.ndarray:
    """Returns the demo image, binned to a side that divides 256, with peak 1."""
    image = jaxbcs.io.demo_image().reshape(side, 256 // side, side, -1).mean((1, 3))
    return (image / image.max()).astype(np.float32)


def undersampled(image: np.ndarray, mask: np.ndarray) -> Case:
    """Returns the case of an image and a mask."""
    image = image.astype(np.complex64)
    return Case(np.asarray(jaxbcs.Fourier(mask).forward(image)), mask, image)


def table_row(row: str, quick: bool) -> Case:
    """Returns the case of one of ROWS."""
    file, variable, pattern, acceleration = ROWS[row]
    if (folder := data_folder(quick)) is None:
        image = demo_image(32 if quick else 256)
        return undersampled(image, pattern(image.shape, acceleration))
    return undersampled(
        scipy.io.loadmat(folder / "frist/I1.mat")["I1"], scipy.io.loadmat(folder / file)[variable] > 0
    )


def suite(quick: bool) -> dict[str, Case]:
    """Returns the nine cases of the suite, or else one made from the demo image."""
    if (folder := data_folder(quick)) is None:
        image = demo_image(32 if quick else 256)
        return {"demo": undersampled(image, jaxbcs.sampling.variable_density(image.shape, 2 if quick else 7))}
    peers = json.loads((folder / "suite/bart.json").read_text())
    return {name: Case(**np.load(folder / f"suite/{name}.npz"), **peer) for name, peer in peers.items()}


def slices(quick: bool) -> np.ndarray:
    """Returns six neighbouring brain slices, or else shifted copies of the demo image."""
    if (folder := data_folder(quick)) is None:
        return np.stack(
            [np.roll(demo_image(32 if quick else 256), 3 * shift, 1) for shift in range(2 if quick else 6)]
        )
    volume = np.moveaxis(scipy.io.loadmat(folder / "hdtv/brain.mat")["x"], -1, 0)[4:10]
    return volume / volume.max()
