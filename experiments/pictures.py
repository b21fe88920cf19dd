"""Problems that are not MRI, beside total variation and BM3D, whose scores come with the data."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pydicom
from jax.scipy.signal import convolve2d
from pydicom.data import get_testdata_file
from skimage import color, data, transform

import jaxbcs
from experiments.cases import data_folder, demo_image
from experiments.notebook import Notebook, timed

RIM = 6  # pixels: a blur's reach, which is left out of the score
TAPS = np.arange(-RIM, RIM + 1)

Forward = Callable[[jax.Array], jax.Array]


def run(notebook: Notebook) -> None:
    """Scores both presets in dB over the better peer. A case's name is its picture and its problem."""
    folder = data_folder(notebook.quick)
    peers = json.loads((folder / "imaging.json").read_text()) if folder else {"demo-noise": {"tv": 0.0}}
    rows: list[dict[str, Any]] = []
    for name, scores in peers.items():
        row = {"case": name} | {f"{peer.upper()}, dB": score for peer, score in scores.items()}
        for preset in ("auto", "best") if folder else ("auto",):
            ours = notebook.measure(f"pictures {name} {preset}", partial(_scored, name, preset))
            row[preset] = ours["dB"] - max(scores.values())
            row |= {"auto, s": ours["seconds"]} if preset == "auto" else {}
        rows.append(row)
    gains = {preset: [row[preset] for row in rows] for preset in ("auto", "best") if preset in rows[0]}
    for name, summary in (("mean", np.mean), ("worst", np.min)):
        rows.append({"case": name} | {preset: summary(own) for preset, own in gains.items()})
    notebook.table("pictures", rows)


def _scored(name: str, preset: str) -> dict[str, float]:
    title, problem = name.split("-")
    forward, sigma, known = PROBLEMS[problem]
    truth, rng = _picture(title, "channel_axis" in known), np.random.default_rng(0)
    op = jaxbcs.as_operator(forward, truth.shape)
    exact = np.asarray(op.forward(truth))
    y = np.float32(rng.normal(exact, sigma) if sigma else rng.poisson(exact.clip(0)))
    recover = partial(jaxbcs.recover, op, y, preset, **known)
    errors = (np.clip(recover().image, 0, 1) - truth)[RIM:-RIM, RIM:-RIM]
    return {"dB": -10 * np.log10(np.mean(errors**2)), "seconds": timed(recover)[1] if preset == "auto" else 0}


def _picture(title: str, in_colour: bool) -> np.ndarray:
    """Returns the central square of a picture of scikit-image's, or of a CT slice of pydicom's."""
    if title == "demo":
        return demo_image(32)
    if title == "skull":
        scan = pydicom.dcmread(str(get_testdata_file("J2K_pixelrep_mismatch.dcm")))
        whole = (pydicom.pixels.apply_rescale(scan.pixel_array, scan) + 1000).clip(0)  # over air
    else:
        whole = getattr(data, title)() / 255
    whole = color.rgb2gray(whole) if whole.ndim == 3 and not in_colour else whole
    side = min(whole.shape[:2])
    square = whole[*(slice((size - side) // 2, (size + side) // 2) for size in whole.shape[:2])]
    small = transform.resize(square, (128 if title == "skull" else 192,) * 2, anti_aliasing=True)
    return (small / small.max()).astype(np.float32)


def _blur(psf: np.ndarray, gain: float = 1, stride: int = 1) -> Forward:
    return lambda x: convolve2d(x, jnp.float32(gain * psf / psf.sum()), "valid")[::stride, ::stride]


def _bell(width: float) -> np.ndarray:
    return np.exp(-(TAPS[:, None] ** 2 + TAPS**2) / (2 * width**2))


def _shake() -> np.ndarray:
    """Returns the time that a camera on a wavy path spends at each pixel."""
    t = np.linspace(-1, 1, 60)
    return np.histogram2d(4 * np.sin(2.5 * t), RIM * t, len(TAPS), [(-RIM - 0.5, RIM + 0.5)] * 2)[0]


def _mosaic(x: jax.Array) -> jax.Array:
    row, column = np.indices(x.shape[:2])
    return x[row, column, row % 2 + column % 2]


def _views(x: jax.Array) -> jax.Array:
    """The peers' projector, for 30 views: it divides each pixel between its two nearest detectors."""
    detectors, angles = int(1.42 * len(x)) + 2, np.pi * np.arange(30)[:, None, None] / 30
    place = np.arange(len(x)) - (len(x) - 1) / 2
    right, left = np.modf(np.cos(angles) * place + np.sin(angles) * place[:, None] + (detectors - 1) / 2)
    view, sinogram = np.arange(30)[:, None, None], jnp.zeros((30, detectors), x.dtype)
    for detector, share in ((left, 1 - right), (left + 1, right)):
        sinogram = sinogram.at[view, detector.astype(int)].add(np.float32(share / len(x)) * x)
    return sinogram


COUNTS, COLOUR = {"noise": "poisson"}, {"channel_axis": -1}
PROBLEMS: dict[str, tuple[Forward, float, dict[str, Any]]] = {  # with the noise, and what `recover` is told
    "noise": (lambda x: x, 0.08, {}),
    "colournoise": (lambda x: x, 0.08, COLOUR),
    "counts": (lambda x: 20 * x, 0, COUNTS),
    "blurredcounts": (_blur(_bell(1.5), gain=200), 0, COUNTS),
    "blur": (_blur(_bell(1.6)), 0.01, {}),
    "shake": (_blur(_shake()), 0.01, {}),
    "zoom": (_blur(_bell(0.8), stride=2), 0.01, {}),
    "grid": (lambda x: x[::2, ::2], 0.002, {}),
    "bayer": (_mosaic, 0.002, COLOUR),
    "views": (_views, 0.001, {"bounds": (0, None)}),
}
