"""Siemens raw data (.dat): what its protocol and its readouts' flags mean."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from jaxbcs.io.scanners import pulseq, siemens
from jaxbcs.io.scanners.assembly import assemble
from jaxbcs.io.scanners.epi import Trapezoid
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Counters, Readout
from jaxbcs.io.scanners.twix_file import Measurement, measurements
from jaxbcs.mri.scan import Scan

CARTESIAN, THREE_DIMENSIONAL = 1, 4  # of ucTrajectory and ucDimension
CALIBRATION_MODES = {2: "embedded", 4: "separate", 256: "separate"}  # of ucRefScanMode
TRAPEZOIDAL, SINUSOIDAL = 2, 4  # of alRegridMode
NOISE_READOUT = 7680  # microseconds, whatever the image's bandwidth: 130 Hz per pixel
FEEDBACK = ("RTFEEDBACK", "HPFEEDBACK")  # which EPI's navigators are too
AUXILIARY = (
    *("PHASESTABSCAN", "REFPHASESTABSCAN", "RETRO_DUMMYSCAN"),
    *("SLICE_ACCEL_REFSCAN", "SLICE_ACCEL_PHASCOR", "noname60"),  # the last marks FID navigators
)
LARGEST_STEP = 8  # between the last line of an accelerated scan and the edge of its matrix

_NUMBER = r"\{\s*([-+.\deE]*)\s*\}\s*"
_COIL = rf'\{{\s*\{{\s*"[^"]*"\s*\}}\s*{_NUMBER * 3}\}}\s*'  # a name, a scale, and a complex gain
GAINS = re.compile(rf'"dRawDataCorrectionFactorIm">[^"]*?(?:"true"[^"]*?)?((?:{_COIL})+)')

Header = dict[str, Any]


def read(path: Path, sequence: Path | None = None) -> Scan:
    """Returns the file's last measurement. Those before it are adjustments, of which the noise is used."""
    with path.open("rb") as file:
        *adjustments, measurement = measurements(file)
        header, (blocks, ended) = measurement.header(), measurement.blocks()
        readouts, notes = _at_full_gain([_readout(block, header) for block in blocks], header)
        noise = [] if any(readout.noise for readout in readouts) else _adjustments_noise(adjustments)
    if sequence or "pulseq" in header["MeasYaps"].get("tSequenceFileName", "").lower():
        sequence = _sequence_file(path, sequence, header)
        return pulseq.assembled(readouts, sequence, _protocol(header), siemens=True, notes=notes, noise=noise)
    if header["MeasYaps"].get("sSpecPara", {}).get("lVectorSize"):
        raise ValueError("it holds spectroscopy, which is not read: convert it with spec2nii")
    protocol = _protocol(header)
    if header["MeasYaps"]["sKSpace"].get("ucTrajectory", CARTESIAN) != CARTESIAN:
        raise ValueError("it is not Cartesian, and twix holds no trajectory: export its samples as arrays")
    gradient, grid = _trapezoid(header), (protocol.encoded[2], protocol.encoded_view[2])
    placed = []
    for block, readout in zip(blocks, readouts, strict=True):
        readout = readout._replace(directions=siemens.turned(readout.directions, protocol.encoded[0] > 1))
        on_ramps = gradient and not readout.noise and not block.is_flag_set("SKIP_REGRIDDING")
        placed.append(gradient.applied(readout, *grid) if gradient and on_ramps else readout)
    scan = assemble(placed + noise, protocol, notes)
    if not any(block.is_flag_set("LASTSCANINMEAS") for block in blocks) and (not ended or _has_gaps(placed)):
        warnings.warn("no readout is marked as the last: the scan may have been cut short", stacklevel=2)
    return scan


def _protocol(header: Header) -> Protocol:
    config, settings = header["Config"], header["MeasYaps"]
    kspace, slab = settings["sKSpace"], settings["sSliceArray"]["asSlice"][0]
    volume = kspace.get("ucDimension") == THREE_DIMENSIONAL
    columns, lines = kspace["lBaseResolution"], int(config.get("NPeFTLen") or kspace["lPhaseEncodingLines"])
    recon = (
        int(kspace["lImagesPerSlab"]) if volume else 1,
        int(config.get("NImageLins") or lines),
        int(config.get("NImageCols") or columns),
    )
    view = (slab["dThickness"], slab["dPhaseFOV"], slab["dReadoutFOV"])
    factors = (header.get(buffer, {}).get("flReadoutOSFactor") for buffer in ("Meas", "Dicom"))
    along_readout = next(filter(None, factors), 2)
    oversampling = (1 + kspace.get("dSliceOversamplingForDialog", 0), lines / recon[1], along_readout)
    return Protocol(
        encoded=(int(kspace["lPartitions"]) if volume else 1, lines, round(along_readout * columns)),
        encoded_view=tuple(np.multiply(view, oversampling).tolist()),
        recon=recon,
        recon_view=view,
        noise_bandwidth=siemens.NOISE_BANDWIDTH,
        calibration=CALIBRATION_MODES.get(settings.get("sPat", {}).get("ucRefScanMode"), ""),
        bands=settings.get("sSliceAcceleration", {}).get("lMultiBandFactor", 1),
    )


def _trapezoid(header: Header) -> Trapezoid | None:
    """Returns the readout gradient, if its ramps were sampled."""
    settings = header.get("Meas", {})
    mode = (settings.get("alRegridMode") or [1])[0]
    if mode not in (TRAPEZOIDAL, SINUSOIDAL):
        return None
    up, flat, down, start = (
        settings[f"alRegrid{part}Time"][0] for part in ("Rampup", "Flattop", "Rampdown", "DelaySamples")
    )
    return Trapezoid(up, flat, down or up, start, settings["aflRegridADCDuration"][0], mode == SINUSOIDAL)


def _readout(block: Any, header: Header) -> Readout:
    head, counter, place, flagged = block.mdh, block.mdh.Counter, block.mdh.SliceData, block.is_flag_set
    noise, auxiliary = flagged("NOISEADJSCAN"), any(map(flagged, AUXILIARY))
    line = not (noise or auxiliary or any(map(flagged, ("PHASCOR", *FEEDBACK))))
    quaternion, axes = np.array(place.Quaternion, float), np.zeros((3, 3))
    if 0.5 < np.linalg.norm(quaternion) < 2:
        axes = Rotation.from_quat(np.roll(quaternion, -1)).as_matrix().T  # phase, readout, slice
    return Readout(
        samples=block.data,
        centre=int(head.CenterCol),
        backward=flagged("REFLECT"),
        line=int(counter.Lin) - int(head.CenterLin),
        partition=int(counter.Par) - int(head.CenterPar),
        counters=Counters(counter.Set, counter.Rep, counter.Eco, counter.Sli, counter.Phs),
        imaging=line and (flagged("PATREFANDIMASCAN") or not flagged("PATREFSCAN")),
        calibration=line and (flagged("PATREFANDIMASCAN") or flagged("PATREFSCAN")),
        noise=noise,
        navigator=flagged("PHASCOR") and not auxiliary,
        low_gain=flagged("RAWDATACORRECTION"),
        discard=(int(head.CutOff.Pre), int(head.CutOff.Post)),
        dwell=NOISE_READOUT / max(head.SamplesInScan, 1) if noise else _dwell(header, counter.Eco),
        echo_time=_of_echo(header["MeasYaps"].get("alTE"), counter.Eco) / 1e6,
        trigger_time=siemens.TICK * head.PMUTimeStamp,
        tags=(counter.Ida, counter.Idb, counter.Idc, counter.Idd, counter.Ide),
        position=np.array([place.SlicePos.Sag, place.SlicePos.Cor, place.SlicePos.Tra]),
        directions=axes[[2, 0, 1]],
    )


def _dwell(header: Header, echo: int = 0) -> float:
    """Returns the protocol's microseconds per sample, or 0."""
    return _of_echo(header["MeasYaps"].get("sRXSPEC", {}).get("alDwellTime"), echo) / 1000


def _of_echo(values: list[float] | None, echo: int) -> float:
    """Returns an echo's entry in a list of the protocol, or else the first echo's, or 0."""
    return next(filter(None, [*values[echo : echo + 1], values[0]]), 0) if values else 0


def _adjustments_noise(adjustments: Sequence[Measurement]) -> list[Readout]:
    """Returns the noise readouts of earlier measurements, whose dwell time is their own protocol's."""
    noise = []
    for adjustment in adjustments:
        if blocks := [block for block in adjustment.blocks()[0] if block.is_flag_set("NOISEADJSCAN")]:
            header = adjustment.header()
            noise += [_readout(block, header)._replace(dwell=_dwell(header)) for block in blocks]
    return noise


def _at_full_gain(readouts: list[Readout], header: Header) -> tuple[list[Readout], list[str]]:
    """Multiplies the readouts that were received at a lower gain by each coil's factor in the header."""
    low = [index for index, readout in enumerate(readouts) if readout.low_gain]
    if not low:
        return readouts, []
    table = GAINS.search(header.get("Meas_raw", "") + header["Config_raw"])
    coils = re.findall(_COIL, table[1]) if table else []
    gains = np.array([complex(float(real or 0), float(imag or 0)) for _, real, imag in coils], np.complex64)
    if not gains.all() or any(len(readouts[index].samples) != len(gains) for index in low):
        warnings.warn(
            f"{len(low)} readouts need a raw data correction, but the header has no factor for each coil: "
            "they were left at their lower gain, which may spoil the contrast",
            stacklevel=2,
        )
        return readouts, []
    for index in low:
        readouts[index] = readouts[index]._replace(samples=readouts[index].samples * gains[:, None])
    siemens.warn_if_weaker(readouts, "the header's factors do not fit them")
    return readouts, [f"{len(low)} readouts were scaled by the header's raw data correction factors"]


def _has_gaps(readouts: Sequence[Readout]) -> bool:
    """Tells whether the last image has fewer lines than the first, or k-space stops short of its far edge."""
    imaging = [readout for readout in readouts if readout.imaging]
    counts = Counter(readout.counters for readout in imaging)
    steps = np.array([(readout.partition, readout.line) for readout in imaging])
    lopsided = (steps.min(axis=0) + steps.max(axis=0) < -LARGEST_STEP).any()
    return bool(lopsided) or max(counts.values()) - min(counts.values()) > 1


def _sequence_file(path: Path, given: Path | None, header: Header) -> Path:
    """Returns the .seq file that the scan ran, which the header knows by its name and its signature."""
    name = str(header["MeasYaps"].get("sWipMemBlock", {}).get("tFree", "")).replace("\\", "/").split("/")[-1]
    stored = re.search(
        r'"tSequenceVariant">\s*\{\s*"([0-9a-f]{32})"', header["Config_raw"] + header.get("Meas_raw", "")
    )
    return pulseq.located(path, given, name if name.endswith(".seq") else None, stored[1] if stored else None)
