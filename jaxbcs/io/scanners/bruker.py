"""Bruker ParaVision 5 to 360: a folder with the samples in fid or rawdata.job0, beside acqp and method."""

import math
import re
from pathlib import Path

import numpy as np

from jaxbcs.io.scanners.assembly import assemble
from jaxbcs.io.scanners.bruker_parameters import Parameters
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Counters, Readout
from jaxbcs.mri.scan import Scan

SAMPLE_FILES = ("fid", "rawdata.job0", "ser")
TYPES = {
    "GO_16BIT_SGN_INT": "i2",
    "GO_32BIT_FLOAT": "f4",
    "STORE_64bit_float": "f8",
}  # or else 32-bit integers
BLOCK = 1024  # bytes
NOT_READ = {r"PVM_Epi\w+": "an EPI", r"PVM_Spiral\w+": "a spiral", "NPro": "a radial"}  # by their parameters
TO_PATIENT = np.array([-1, -1, 1])  # from the axes of the slice packages to DICOM's
SENSES = np.array([[1], [-1], [-1]])  # the image runs against the phase and the read gradient


def read(path: Path) -> Scan:
    """Returns a Cartesian scan, given its folder or any file in it. It lies as the scanner's image does."""
    folder = path if path.is_dir() else path.parent
    files = [file for file in (path, *map(folder.joinpath, SAMPLE_FILES)) if file.name in SAMPLE_FILES]
    file = next(filter(Path.is_file, files), None)
    if file is None or not (folder / "method").is_file():
        raise ValueError("a ParaVision scan needs acqp, method, and fid or rawdata.job0 in one folder")
    held = Parameters(folder / "acqp", folder / "method")
    _check_cartesian(held)
    steps, images = _steps(held), held.numbers("ACQ_obj_order").astype(int)
    train = max(held.count("ACQ_phase_factor"), held.count("ACQ_rare_factor"))
    if len(steps) % train:
        raise ValueError(f"its {len(steps)} lines do not fill trains of {train} echoes")
    samples = _samples(file, held, (held.count("NR"), len(steps) // train, len(images), train))
    centre = _centre(held, samples.shape[-1])
    protocol = _protocol(held, steps, np.array([-centre, samples.shape[-1] - 1 - centre]))
    blanks = _blanks(held, images, protocol, centre, samples.shape[-1])
    readouts, view = [], np.array(protocol.encoded_view[:2])
    for repetition, shot, image, echo in np.ndindex(samples.shape[:4]):
        blank, (z, y) = blanks[image], steps[shot * train + echo].tolist()
        # The receiver moves the field of view along the readout only: the rest is left to the reconstruction.
        shift = np.exp(2j * np.pi * (blank.directions[:2] @ blank.position / view) @ (z, y))
        line = blank._replace(
            samples=samples[repetition, shot, image, echo] * complex(shift), line=y, partition=z
        )
        readouts.append(line.counted(repetition=repetition))
    return assemble(readouts, protocol)


def _check_cartesian(held: Parameters) -> None:
    if "Spectroscopic" in held.words("ACQ_dim_desc"):
        raise ValueError("it holds spectroscopy, which is not read: convert it with spec2nii")
    for parameter, kind in NOT_READ.items():
        if any(re.fullmatch(parameter, name) for name in held):
            raise ValueError(f"it is {kind} scan, which is not read from ParaVision: export it as arrays")


def _steps(held: Parameters) -> np.ndarray:
    """Returns the (partition, line) of each phase encoding, in the order of acquisition."""
    if {"PVM_EncGenSteps1", "PVM_EncGenSteps2"} <= held.keys():  # pairs, which may have any pattern
        pairs = np.broadcast_arrays(held.numbers("PVM_EncGenSteps2"), held.numbers("PVM_EncGenSteps1"))
    else:
        partitions = held.numbers("PVM_EncSteps2") if held.count("ACQ_dim") > 2 else [0]
        pairs = np.meshgrid(partitions, held.numbers("PVM_EncSteps1"), indexing="ij")
    return np.stack(pairs, axis=-1).reshape(-1, 2).astype(int)


def _samples(file: Path, held: Parameters, loops: tuple[int, ...]) -> np.ndarray:
    """Returns (*loops, coil, sample), with the coils scaled as the scanner scales them."""
    is_job = file.name.startswith("rawdata")
    named = held.words("GO_raw_data_format") + held.words("ACQ_ScanPipeJobSettings")[:2]
    word = np.dtype(next((TYPES[name] for name in named if name in TYPES), "i4"))
    word = word.newbyteorder(">" if held.words("BYTORDA") == ["big"] else "<")
    coils, length = held.count("PVM_EncNReceivers"), int(held.words("ACQ_jobs" if is_job else "ACQ_size")[0])
    stride = coils * length * word.itemsize
    if not is_job and held.words("GO_block_size") == ["Standard_KBlock_Format"]:
        stride = BLOCK * math.ceil(stride / BLOCK)
    if (needed := math.prod(loops) * stride) != file.stat().st_size:
        raise ValueError(
            f"{file.name} has {file.stat().st_size:,} bytes, but its parameters call for {needed:,}: "
            "it is truncated, or its method has loops of its own"
        )
    words = np.fromfile(file, word).reshape(*loops, -1)[..., : coils * length].astype(np.float32)
    scales = np.resize(held.numbers("PVM_EncChanScaling", 1), (coils, 1)).astype(np.float32)
    return words.view(np.complex64).reshape(*loops, coils, -1) * scales


def _centre(held: Parameters, length: int) -> int:
    """Returns the sample at which the echo lies."""
    if "PVM_EchoPosition" in held:
        return math.floor(length * held.numbers("PVM_EchoPosition")[0] / 100 + 0.25)
    return int(held.numbers("PVM_EncPftOverscans", length // 2)[0])


def _protocol(held: Parameters, steps: np.ndarray, columns: np.ndarray) -> Protocol:
    """Returns the grid that holds these steps and columns, and the scanner's image."""
    matrix, view, oversampling = (
        np.append(held.numbers(name), flat)[2::-1]
        for name, flat in (
            ("PVM_Matrix", 1),
            ("PVM_Fov", held.numbers("PVM_SliceThick")),
            ("PVM_AntiAlias", 1),
        )
    )
    spans = np.array([2 * max(-k.min(), k.max() + 1) for k in (*steps.T, columns)])
    whole = np.rint(matrix * oversampling).astype(int)
    return Protocol(
        encoded=tuple(np.where(spans == whole + 1, whole, spans).tolist()),
        encoded_view=tuple((view * oversampling).tolist()),
        recon=tuple(matrix.astype(int).tolist()),
        recon_view=tuple(view.tolist()),
        bands=held.count("PVM_MbEncNBands"),
    )


def _blanks(
    held: Parameters, images: np.ndarray, protocol: Protocol, centre: int, length: int
) -> list[Readout]:
    """Returns what each image's readouts share. Images count echoes fastest, then frames, then slices."""
    packages = held.numbers("PVM_SPackArrGradOrient").reshape(-1, 3, 3)[:, ::-1] * TO_PATIENT
    gradients = packages.repeat(held.numbers("PVM_SPackArrNSlices").astype(int), axis=0)
    offsets = np.stack([held.numbers(f"ACQ_{axis}_offset") for axis in ("slice", "phase1", "read")], axis=1)
    if protocol.recon[0] % 2 == 0:  # the middle of a slab lies between two voxels
        offsets[:, 0] += protocol.recon_view[0] / protocol.recon[0] / 2
    loops = (images.max() + 1, len(gradients), held.count("PVM_NMovieFrames"), held.count("PVM_NEchoImages"))
    echo_times = np.resize(
        held.numbers("EffectiveTE" if "EffectiveTE" in held else "ACQ_echo_time", 0), loops[3]
    )
    blanks = []
    for others, index, frame, echo in np.transpose(np.unravel_index(images, loops)).tolist():
        backward = echo % 2 == 1 and held.words("EchoAcqMode") == ["allEchoes"]
        blanks.append(
            Readout(
                samples=np.empty((0, length)),
                centre=length - centre if backward else centre,
                backward=backward,
                counters=Counters(set=others, echo=echo, slice=index, time=frame),
                echo_time=echo_times[echo] / 1000,
                position=offsets[index] @ gradients[index],
                directions=SENSES * gradients[index],
            )
        )
    return blanks
