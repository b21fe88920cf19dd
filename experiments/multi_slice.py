"""Slices that share one transform, against slices that each learn their own."""

from functools import partial

import numpy as np

import jaxbcs
from experiments.cases import slices
from experiments.notebook import Notebook


def run(notebook: Notebook) -> None:
    """Undersamples each slice 4x with a mask of its own."""
    images = slices(notebook.quick).astype(np.complex64)
    masks = np.stack(
        [jaxbcs.sampling.variable_density(images.shape[1:], 4, seed=i) for i in range(len(images))]
    )
    kspace = np.asarray(jaxbcs.Fourier(masks, ndim=2).forward(images))

    def score(joint: bool) -> dict[str, object]:
        image = jaxbcs.reconstruct(kspace, masks, axes="slice,y,x", joint=joint).image
        return {"PSNR": jaxbcs.psnr(image, images), "HFEN": jaxbcs.hfen(image, images)}

    modes = {"independent": False, "joint": True}
    notebook.table(
        "slices",
        [
            {"slices": name, **notebook.measure(f"slices {name}", partial(score, joint))}
            for name, joint in modes.items()
        ],
    )
