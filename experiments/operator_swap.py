"""One solver, five imaging problems. Only the operator changes."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jaxbcs
from experiments.cases import demo_image
from experiments.notebook import Notebook


def run(notebook: Notebook) -> None:
    """Measures the demo image in five ways, and reconstructs each with the same call."""
    image, rng = demo_image(16 if notebook.quick else 64), np.random.default_rng(0)
    side, bell = len(image), np.exp(-(np.arange(-3, 4) ** 2) / 3)
    operators: dict[str, jaxbcs.Operator] = {
        "MRI, 3x": jaxbcs.Fourier(jaxbcs.sampling.variable_density(image.shape, 3)),
        "inpainting, half missing": jaxbcs.Mask(rng.random(image.shape) < 0.5),
        "deblurring": jaxbcs.Convolution(np.outer(bell, bell) / bell.sum() ** 2, image.shape),
        "random, 3x": jaxbcs.Dense(
            rng.standard_normal((image.size // 3, image.size), np.float32) / side, image.shape
        ),
        "CT, sparse views": jaxbcs.Tomography(np.linspace(0, 180, side // 4, endpoint=False), image.shape),
    }

    def recover(op: jaxbcs.Operator) -> dict[str, np.ndarray]:
        y = np.asarray(op.forward(jnp.asarray(image)))
        y = y + (0.002 * y.std() * rng.standard_normal(y.shape)).astype(np.float32)
        result = jaxbcs.reconstruct(y, op=op)
        return {"start": result.zero_filled, "reconstructed": result.image}

    figure, rows = Figure((15, 6.6), layout="constrained"), []
    for column, (name, op) in zip(figure.subplots(2, len(operators)).T, operators.items(), strict=True):
        images = notebook.measure(f"swap {name}", partial(recover, op))
        scores = {stage: float(jaxbcs.psnr(x, image)) for stage, x in images.items()}
        rows.append({"problem": name} | {f"{stage}, dB": db for stage, db in scores.items()})
        for axes, (stage, x) in zip(column, images.items(), strict=True):
            axes.imshow(abs(x), cmap="gray", vmin=0, vmax=1)
            axes.set(title=f"{name}\n{stage}, {scores[stage]:.1f} dB", xticks=[], yticks=[])
    notebook.table("operators", rows)
    notebook.figure("operators", figure)
