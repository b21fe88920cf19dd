"""The phase between EPI's forward and backward lines, which makes the Nyquist ghost."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize

from jaxbcs.io.scanners.readouts import Readout
from jaxbcs.mri.grids import to_image

FEWEST_LINES = 8
COILS, KERNEL = 6, 24  # virtual coils, and their count times the lines in a window
FLOOR = 3e-3  # eigenvalues below this share of the mean one count as zero
LONGEST_DELAY = 8  # samples
ANGLES = 32  # around the circle, in the coarse search
EVIDENT = 0.01  # a smaller fall of the mean log eigenvalue is chance


def profile(line: Readout, size: int) -> Complex[np.ndarray, "coil x"]:
    """Returns a line's transform along the readout."""
    kspace = np.zeros((len(line.samples), size), np.complex64)
    kspace[:, (line.columns + size // 2) % size] = line.samples
    return to_image(kspace, [-1])


def from_navigators(navigators: Sequence[Readout], size: int) -> Complex[np.ndarray, " x"] | None:
    """Returns the linear phase along x by which forward lines lead backward ones.

    Each sense is averaged, so with the usual three navigators the phase that grows with time cancels.
    """
    senses = [[profile(each, size) for each in navigators if each.backward == b] for b in (False, True)]
    if not all(senses):
        return None
    forward, backward = (np.mean(profiles, axis=0) for profiles in senses)
    lead = np.sum(forward * backward.conj(), axis=0, dtype=complex)
    ramp = np.exp(1j * np.angle(np.vdot(lead[:-1], lead[1:])) * np.arange(size))
    return (ramp * np.exp(1j * np.angle(np.vdot(ramp, lead)))).astype(np.complex64)


def from_lines(lines: Sequence[Readout], size: int) -> Complex[np.ndarray, " x"] | None:
    """Returns the same from an image's lines: the phase that makes their Hankel matrices lowest in rank.

    Half a turn more would only shift the image by half its field of view, so the smaller phase is taken.
    """
    lines = sorted({line.line: line for line in lines}.values(), key=lambda line: line.line)
    profiles = np.stack([profile(line, size) for line in lines], axis=1).astype(complex)
    if len(lines) < FEWEST_LINES or not 0 < np.abs(profiles).max() < np.inf:
        return None
    own, cross = _grams(profiles, np.array([line.backward for line in lines]))
    turns = 2 * np.pi * (np.arange(size) - size // 2) / size

    def ranks(phase: np.ndarray) -> Float[np.ndarray, " x"]:
        mixed = cross * np.exp(1j * phase).reshape(-1, 1, 1)
        return np.linalg.slogdet(own + mixed + mixed.conj().mT).logabsdet / own.shape[-1]

    table = np.array([ranks(angle) for angle in 2 * np.pi * np.arange(ANGLES) / ANGLES])
    offsets = np.linspace(-np.pi / 2, np.pi / 2, 17)
    delays = np.linspace(-1, 1, 129) * min(LONGEST_DELAY, size / 8)
    pairs, basis = np.stack(np.meshgrid(offsets, delays), -1).reshape(-1, 2), np.stack([np.ones(size), turns])
    nearest = np.rint(pairs @ basis * ANGLES / (2 * np.pi)).astype(int) % ANGLES
    start = pairs[table[nearest, np.arange(size)].sum(axis=1).argmin()]
    options = {"initial_simplex": start + 0.1 * np.eye(3, 2), "xatol": 1e-3}
    best = minimize(lambda pair: ranks(pair @ basis).mean(), start, method="Nelder-Mead", options=options)
    return np.exp(1j * best.x @ basis * (best.fun < table[0].mean() - EVIDENT)).astype(np.complex64)


def _grams(
    profiles: Complex[np.ndarray, "coil line x"], backward: Bool[np.ndarray, " line"]
) -> tuple[Complex[np.ndarray, "x k k"], Complex[np.ndarray, "x k k"]]:
    """Returns the terms of each column's Gram matrix: that within each sense, and that between the two."""
    rows = profiles.reshape(len(profiles), -1)
    profiles = np.tensordot(np.linalg.eigh(rows @ rows.conj().T)[1][:, -COILS:].conj().T, profiles, 1)
    width = min(KERNEL // len(profiles), len(backward) // 2)
    windows = (sliding_window_view(profiles * kept[:, None], width, 1) for kept in (~backward, backward))
    ahead, behind = (np.concatenate(each.swapaxes(1, 2), axis=-1) for each in windows)
    own = ahead.conj().mT @ ahead + behind.conj().mT @ behind
    floor = FLOOR * np.einsum("xii->xi", own).real.mean()
    return own + floor * np.eye(own.shape[-1]), ahead.conj().mT @ behind
