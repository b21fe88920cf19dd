"""The problems of the sweep: every fully sampled scan, under many patterns, and other operators."""

import itertools
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io

import jaxbcs
from experiments.cases import demo_image
from experiments.simulation import (
    centred_image,
    centred_kspace,
    lines,
    noise_like,
    partial_lines,
    ring_of_coils,
    spokes,
)

SIDE = 128  # every scan is cut to the centre of its k-space, so that a few hundred runs take minutes
COILS = 8
NOISES = (0.015, 0.04)  # in turn: the deviation of a sample, over the image's peak

# The presets' constants were chosen on the first of each pair, and are judged on the second.
# A scan is a file, and its variable if that is an image.
PAIRS = (
    (("clinic/brain8.npy", None), ("clinic/head8.npy", None)),
    (("clinic/gre16.npy", None), ("clinic/t2w4.npy", None)),
    (("clinic/abdomen4.npy", None), ("sous/meas382.mat", None)),
    (("twixtools/gre.dat", None), ("pulseq/01_GRE_example.dat", None)),
    (("siat/test_data_01.mat", "Img"), ("siat/test_data_24.mat", "Img")),
    (("larson/se_t1_sag_data.mat", None), ("rad229/rawkneedata.mat", None)),
    (("mrutils/Coil1_data.mat", None), ("frist/I1.mat", "I1")),
    (("hdtv/brain.mat", "x"), ("hggm-cine/dataCine8fr.mat", "image0")),
)
PATTERNS = (("2-D", 4), ("2-D", 12), ("lines", 2), ("lines", 5), ("partial", 3), ("radial", 3), ("radial", 8))
SERIES = ("clinic/heart.npy", "clinic/liver.npy")


class Case(NamedTuple):
    """The arguments of `reconstruct`, and the true magnitude."""

    name: str
    kind: str
    half: str
    given: dict[str, Any]
    truth: np.ndarray


def cases(folder: Path | None) -> Iterator[Case]:
    """Yields the cases. Without the real scans there are only a few, made from the demo image."""
    for column, half in enumerate(("chosen on", "judged on")):
        images = (
            [demo_image(32)[None]]
            if folder is None
            else [coil_images(folder, *pair[column]) for pair in PAIRS]
        )
        for number, (pair, coils) in enumerate(zip(PAIRS, images, strict=False)):
            for turn, ((kind, acceleration), noisy) in enumerate(itertools.product(PATTERNS, (False, True))):
                noise = noisy * NOISES[(number + turn // 2) % 2]
                name = f"{Path(pair[column][0]).stem} {kind} {acceleration}x, noise {noise:g}"
                given = _sampled(coils, kind, acceleration, noise, 100 * number + turn)
                yield Case(name, kind, half, given, np.linalg.norm(coils, axis=0))
        yield from _other_operators(np.linalg.norm(images[4 % len(images)], axis=0), half)
        echoes = echo_images(folder, SERIES[column])
        for acceleration, noise in ((4, 0.0), (6, NOISES[0])):
            name = f"{Path(SERIES[column]).stem} echoes {acceleration}x, noise {noise:g}"
            yield Case(name, "echoes", half, echoes_under_coils(echoes, acceleration, noise), abs(echoes))


def echo_images(folder: Path | None, file: str) -> np.ndarray:
    """Returns a scan's first eight echoes at the sweep's size, with peak 1, or else made-up ones."""
    if folder is None:
        return (demo_image(32) * np.exp((2j * demo_image(32) - 0.2) * np.arange(4)[:, None, None])).astype(
            "F"
        )
    images = centred_image(resized(np.load(folder / file)[:8], SIDE))
    return (images / abs(images).max()).astype(np.complex64)


def echoes_under_coils(echoes: np.ndarray, acceleration: int, noise: float) -> dict[str, Any]:
    """Returns the arguments of `reconstruct` for four simulated coils, with other lines in each echo."""
    kspace = centred_kspace(echoes[:, None] * ring_of_coils(4, echoes.shape[1:]))
    mask = np.stack([lines(echoes.shape[2], acceleration, 12, seed) for seed in range(len(echoes))])
    mask = np.broadcast_to(mask[:, None], echoes.shape)
    return {
        "kspace": (kspace + noise * noise_like(kspace, 0)) * mask[:, None],
        "mask": mask,
        "axes": "echo,coil,y,x",
    }


@cache
def coil_images(folder: Path, file: str, variable: str | None) -> np.ndarray:
    """Returns a scan's (coil, y, x) images at the sweep's size, with peak 1. Of a stack, its middle."""
    if variable is None:
        scan = jaxbcs.io.read(folder / file)
        kspace = scan.kspace[0, :, 0, 0]
    else:
        image = scipy.io.loadmat(folder / file)[variable]
        kspace = centred_kspace(image[..., image.shape[2] // 2] if image.ndim == 3 else image)[None]
    kspace = resized(kspace, SIDE)
    if len(kspace) > COILS:
        kspace = np.tensordot(
            np.linalg.svd(kspace.reshape(len(kspace), -1), False)[0][:, :COILS].conj().T, kspace, 1
        )
    images = centred_image(kspace)
    return (images / np.linalg.norm(images, axis=0).max()).astype(np.complex64)


def resized(kspace: np.ndarray, side: int) -> np.ndarray:
    """Returns the square centre of k-space, which is smaller than `side` if k-space is."""
    side = min(side, *kspace.shape[-2:])
    rows, columns = (slice(size // 2 - side // 2, size // 2 + side // 2) for size in kspace.shape[-2:])
    return kspace[..., rows, columns]


def _sampled(coils: np.ndarray, kind: str, acceleration: int, noise: float, seed: int) -> dict[str, Any]:
    shape, axes = coils.shape[1:], "coil,y,x"
    if kind == "radial":
        trajectory = spokes(shape, round(np.pi / 2 * shape[0] / acceleration))
        y = np.asarray(jaxbcs.NonCartesian(trajectory.reshape(-1, 2), shape).forward(coils))
        y = (y + noise * noise_like(y, seed)).reshape(len(coils), *trajectory.shape[:2])
        return {"kspace": y, "axes": "coil,sample,sample", "trajectory": trajectory, "image_shape": shape}
    if kind == "2-D":
        mask = jaxbcs.sampling.variable_density(shape, acceleration, seed=seed, centre=min(16, shape[0] // 4))
    else:
        regular = len(coils) > 2 and seed % 4 < 2
        pattern = partial_lines if kind == "partial" else lines
        mask = np.broadcast_to(pattern(shape[1], acceleration, 12, None if regular else seed), shape)
    kspace = centred_kspace(coils)
    return {"kspace": (kspace + noise * noise_like(kspace, seed)) * mask, "mask": mask, "axes": axes}


def _other_operators(image: np.ndarray, half: str) -> Iterator[Case]:
    rng, small = np.random.default_rng(0), image[:: len(image) // 32, :: len(image) // 32]
    blur = np.outer(*[np.hanning(7)] * 2)
    matrix = rng.standard_normal((small.size // 3, small.size)) / np.sqrt(small.size)
    problems = {
        "denoising": (jaxbcs.Mask(np.ones(image.shape, bool)), image, (0.03, 0.15)),
        "inpainting": (jaxbcs.Mask(rng.random(image.shape) < 0.4), image, (0, 0.04)),
        "deblurring": (
            jaxbcs.Convolution((blur / blur.sum()).astype(np.float32), image.shape),
            image,
            (0.002, 0.04),
        ),
        "random matrix": (jaxbcs.Dense(matrix.astype(np.float32), small.shape), small, (0, 0.04)),
    }
    for name, (op, truth, noises) in problems.items():
        for noise in noises:
            y = np.asarray(op.forward(truth))
            given = {"kspace": y + noise * noise_like(y, 1), "op": op}
            yield Case(f"{name}, noise {noise:g}", "other operators", half, given, truth)
