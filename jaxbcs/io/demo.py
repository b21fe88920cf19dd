"""The MR image that comes with matplotlib, and a scan simulated from it."""

import gzip

import numpy as np

from jaxbcs.mri.grids import to_kspace

COILS = 8
NOISE = 0.01  # the deviation in each coil, over the image's peak
CORRELATION = 0.3  # between the noise of neighbouring coils


def demo_image() -> np.ndarray:
    """Returns a real 256 x 256 MR image of a head, in float32 with peak 1."""
    from matplotlib.cbook import get_sample_data

    with gzip.open(get_sample_data("s1045.ima.gz", asfileobj=False)) as file:
        image = np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(np.float32)
    return image / image.max()


def demo_arrays(image: np.ndarray, mask: np.ndarray) -> dict[str, np.ndarray]:
    """Returns what a scan of the image would give: noisy k-space for each coil, and noise-only readouts.

    As in a real file, neither the coils' maps nor the image's phase is among them. The image is the
    reference, which is used only for scoring.
    """
    rng = np.random.default_rng(0)
    y, x = np.ix_(*(np.linspace(-1, 1, size) for size in image.shape))
    phase = 1.5 * (x**2 + y**2) + x * y + 0.6 * np.sin(3 * x + 1) * np.cos(4 * y)
    signal = to_kspace(_coil_maps(x + 1j * y) * image * np.exp(1j * phase), (1, 2))
    return {
        "kspace": (mask * (signal + _noise(rng, image.shape))).astype(np.complex64),
        "axes": np.array("coil,y,x"),
        "noise": _noise(rng, (4096,)).astype(np.complex64),
        "reference": image,
    }


def _coil_maps(position: np.ndarray) -> np.ndarray:
    """Returns the fields of straight wires in a ring round the image, with a root sum of squares of 1."""
    wires = 1.5 * np.exp(2j * np.pi * np.arange(COILS) / COILS)
    fields = 1 / (position - wires[:, None, None])
    return fields / np.linalg.norm(fields, axis=0)


def _noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Returns (coil, *shape) complex noise, correlated between the coils."""
    covariance = CORRELATION ** abs(np.arange(COILS) - np.arange(COILS)[:, None])
    real, imaginary = rng.normal(0, NOISE / np.sqrt(2), (2, COILS, *shape))
    return np.tensordot(np.linalg.cholesky(covariance), real + 1j * imaginary, 1)
