"""Small scans with known answers, and scanner files built by hand from the formats' descriptions."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest

COUNTERS = "kspace_encode_step_1 kspace_encode_step_2 average slice contrast phase repetition set segment"
SHORTS = "number_of_samples active_channels discard_pre discard_post center_sample encoding_space_ref"
HEAD = np.dtype(
    [
        ("flags", "<u8"),
        *[(name, "<u2") for name in SHORTS.split()],
        ("sample_time_us", "<f4"),
        *[(name, "<f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir")],
        ("physiology_time_stamp", "<u4", 3),
        ("idx", [*[(name, "<u2") for name in COUNTERS.split()], ("user", "<u2", 8)]),
    ]
)
RECORD = np.dtype([("head", HEAD), ("traj", h5py.vlen_dtype("<f4")), ("data", h5py.vlen_dtype("<f4"))])


def fft(image, axes=(-2, -1)):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def ifft(kspace, axes=(-2, -1)):
    return fft(kspace.conj(), axes).conj()


def random(*shape, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return (real + 1j * imaginary).astype(np.complex64)


def phantom(height=32, width=32):
    """An ellipse with a bright block off its centre, and a little noise."""
    y, x = np.meshgrid(np.linspace(-1, 1, height), np.linspace(-1, 1, width), indexing="ij")
    image = 0.5 * (y**2 / 0.6 + x**2 / 0.4 < 1) + 0.5 * ((abs(y + 0.3) < 0.2) & (abs(x - 0.15) < 0.15))
    return (image * np.exp(0.3j * x) + 0.002 * random(height, width)).astype(np.complex64)


def measured(image, positions):
    """The sum that defines k-space, at (..., [z,] y, x) positions in cycles per field of view."""
    axes = np.meshgrid(*((np.arange(size) - size // 2) / size for size in image.shape), indexing="ij")
    waves = np.exp(-2j * np.pi * positions @ np.reshape(axes, (image.ndim, -1)))
    return waves @ image.ravel() / np.sqrt(image.size)


def error(ours, truth):
    return np.linalg.norm(ours - truth) / np.linalg.norm(truth)


def coil_images(scan):
    """The finished image of each coil, by a plain inverse FFT."""
    images = ifft(scan.kspace, (-3, -2, -1))
    return np.array([scan.finish(images[:, coil]) for coil in range(images.shape[1])])


def header(
    encoded, recon=None, view=None, recon_view=None, lines=None, trajectory="cartesian", extra="", more=""
):
    """An ISMRMRD header. Triples are (x, y, z), and `lines` is (maximum, centre).

    `extra` goes before the encoding, and `more` inside it.
    """

    def space(name, matrix, millimetres):
        sizes, lengths = ("<x>{}</x><y>{}</y><z>{}</z>".format(*triple) for triple in (matrix, millimetres))
        return f"<{name}><matrixSize>{sizes}</matrixSize><fieldOfView_mm>{lengths}</fieldOfView_mm></{name}>"

    recon = recon or encoded
    limits = "<maximum>{}</maximum><center>{}</center>".format(*lines) if lines else ""
    return (
        f'<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">{extra}<encoding>'
        f"{space('encodedSpace', encoded, view or encoded)}{space('reconSpace', recon, recon_view or recon)}"
        f"<encodingLimits><kspace_encoding_step_1>{limits}</kspace_encoding_step_1></encodingLimits>"
        f"<trajectory>{trajectory}</trajectory>{more}</encoding></ismrmrdHeader>"
    )


def readout(samples, line=0, flags=(), traj=(), **fields):
    """One ISMRMRD record of (coil, sample) values."""
    samples = np.ascontiguousarray(np.atleast_2d(samples), np.complex64)
    head = np.zeros((), HEAD)
    head["active_channels"], head["number_of_samples"] = samples.shape
    head["center_sample"], head["flags"] = samples.shape[1] // 2, sum(1 << (flag - 1) for flag in flags)
    for name, value in {"kspace_encode_step_1": line, **fields}.items():
        (head if name in HEAD.names else head["idx"])[name] = value
    return head, np.ravel(traj).astype(np.float32), samples.view(np.float32).ravel()


def readouts(kspace, **fields):
    """A record for each line of ([coil,] y, x) k-space."""
    return [readout(kspace[..., line, :], line, **fields) for line in range(kspace.shape[-2])]


def write_ismrmrd(path, xml, records, group="dataset"):
    table = np.empty(len(records), RECORD)
    for index, record in enumerate(records):
        table[index] = record
    with h5py.File(path, "a") as file:
        file.create_dataset(f"{group}/xml", data=[xml], dtype=h5py.string_dtype())
        file.create_dataset(f"{group}/data", data=table, chunks=(1,), maxshape=(None,))
    return path


def write_fastmri(path, kspace, xml, **datasets):
    with h5py.File(path, "w") as file:
        file.update(kspace=kspace.astype(np.complex64), ismrmrd_header=xml, **datasets)
    return path


def peer(*command, cwd, messages=False):
    """Runs another program, or skips the test if it is not installed. Returns its output or messages."""
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    done = subprocess.run(list(map(str, command)), cwd=cwd, check=True, capture_output=True, text=True)
    return done.stderr if messages else done.stdout
