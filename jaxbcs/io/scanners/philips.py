"""Philips raw data exported as a pair: a .list of text, with a row for each vector in the .data.

The comments in each .list are the format's specification.
"""

import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbcs.io.formats import companion_file
from jaxbcs.io.limits import check_size
from jaxbcs.io.scanners.assembly import assemble
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Counters, Readout
from jaxbcs.mri.scan import Scan

TYPES = ("STD", "REJ", "PHX", "FRX", "NOI", "NAV", "DNA")
AXES = ("Z", "Y", "X")


class Vector(NamedTuple):
    """A row of the index: the samples of one coil."""

    mix: int
    dyn: int
    card: int
    echo: int
    loca: int
    chan: int
    extr1: int
    extr2: int
    ky: int
    kz: int
    unused: int
    aver: int
    sign: int
    rf: int
    grad: int
    enc: int
    rtop: int
    rr: int
    size: int
    offset: int


class Index:
    """A .list file: its settings, and its vectors by type."""

    def __init__(self, path: Path) -> None:
        self._settings: dict[str, dict[tuple[int, ...], list[str]]] = defaultdict(dict)
        self.vectors: dict[str, list[Vector]] = defaultdict(list)
        lines = path.read_text("latin-1").splitlines()
        for number, line in enumerate(lines, 1):
            kind, *words = line.split() or ["#"]
            try:
                if kind in TYPES:
                    self.vectors[kind].append(Vector(*map(int, words)))
                elif kind == ".":
                    name, _, values = " ".join(words[3:]).partition(":")
                    self._settings[name.strip()][tuple(map(int, words[:3]))] = values.split()
                elif not kind.startswith("#"):
                    raise ValueError(kind)
            except (TypeError, ValueError):
                raise ValueError(f"line {number} of {path.name} is damaged: {line[:60]!r}") from None
        if not any("END OF DATA VECTOR INDEX" in line for line in lines):
            raise ValueError(f"{path.name} is truncated: its index has no end")

    def setting(self, name: str, vector: Vector, default: list[float] | None = None) -> list[float]:
        """Returns the values that hold for a vector's mix, echo and location."""
        table = self._settings.get(name, {})
        keys = (
            (vector.mix, vector.echo, vector.loca),
            (vector.mix, vector.echo, 0),
            (vector.mix, 0, 0),
            (0, 0, 0),
        )
        values = next((table[key] for key in keys if key in table), default)
        if not values:
            raise ValueError(f"its .list file does not give {name}: only Cartesian imaging is read")
        return [float(value) for value in values]


def read(path: Path) -> Scan:
    """Returns the scan, from either file of the pair. They hold no voxel size and no position."""
    listed, data = companion_file(path, ".list"), companion_file(path, ".data")
    if listed is None or data is None:
        raise ValueError(f"its samples are in {path.with_suffix('.data').name}, which is not beside it")
    index = Index(listed)
    lines, noise = index.vectors["STD"], index.vectors["NOI"]
    if not lines:
        raise ValueError("it holds no image readouts, only noise, calibration or navigators")
    if any(vector.grad for vector in lines) or len({v.sign for v in lines if v.echo == lines[0].echo}) > 1:
        raise ValueError("it is an EPI or GraSE scan, which is not read: convert it with philips_to_ismrmrd")
    if any(v.size <= 0 or v.size % 8 or v.offset < 0 or v.offset % 8 for v in lines + noise):
        raise ValueError("its .list file is damaged: a vector's size or offset is not that of whole samples")
    end = max(vector.offset + vector.size for vector in lines + noise)
    check_size(data.name, (max(end, sum(vector.size for vector in lines + noise)),), 1, data.stat().st_size)
    samples = np.fromfile(data, "<c8", end // 8)

    sets = sorted({(v.mix, v.extr1, v.extr2) for v in lines})
    readouts = []
    for v, coils in _coils_together(lines, samples):
        counters = Counters(sets.index((v.mix, v.extr1, v.extr2)), v.dyn, v.echo, v.loca, v.card)
        readouts.append(_placed(coils, v, index)._replace(counters=counters, trigger_time=v.rtop / 1000))
    blank = Vector(*[0] * len(Vector._fields))  # a noise vector's other attributes are arbitrary
    noise = [blank._replace(loca=v.loca, chan=v.chan, size=v.size, offset=v.offset) for v in noise]
    readouts += [Readout(coils, imaging=False, noise=True) for _, coils in _coils_together(noise, samples)]
    notes = ["its frequency response correction (FRX) was not applied"] if index.vectors["FRX"] else []
    if max(_acceleration(index, lines[0], axis) for axis in AXES) > 1:
        warnings.warn(
            "it is a SENSE scan, and holds no coil reference: give maps, or the image stays folded",
            stacklevel=2,
        )
    return replace(assemble(readouts, _protocol(index, lines[0]), notes), geometry=None)


def _coils_together(vectors: list[Vector], samples: np.ndarray) -> list[tuple[Vector, np.ndarray]]:
    """Returns each readout's first row and its (coil, sample) values."""
    latest: dict[Vector, dict[int, np.ndarray]] = {}
    readouts = []
    for vector in vectors:
        key = vector._replace(chan=0, offset=0, unused=0, enc=0, rtop=0, rr=0)
        if key not in latest or vector.chan in latest[key]:
            latest[key] = {}
            readouts.append((vector, latest[key]))
        latest[key][vector.chan] = samples[vector.offset // 8 :][: vector.size // 8]
    return [(vector, np.array([coils[channel] for channel in sorted(coils)])) for vector, coils in readouts]


def _placed(samples: np.ndarray, vector: Vector, index: Index) -> Readout:
    """Returns a line on the full field of view's grid, with the wanted part of the image in its middle."""
    first = int(index.setting("kx_range", vector)[0])
    steps, turns = [], np.zeros(samples.shape[1])
    places = np.broadcast_arrays(vector.kz, vector.ky, first + np.arange(samples.shape[1]))
    for axis, k in zip(AXES, places, strict=True):
        start, end = index.setting(f"{axis}_range", vector, [0, 0])
        sense = -1 if start > end else 1
        middle = start + sense * ((abs(end - start) + 1) // 2)
        step = _acceleration(index, vector, axis)
        turns += k * step * middle / _length(index, vector, axis)
        steps.append(sense * step)
    return Readout(
        samples * np.exp(2j * np.pi * turns).astype(np.complex64),
        centre=1 - first if steps[2] < 0 else -first,
        backward=steps[2] < 0,
        line=steps[1] * vector.ky,
        partition=steps[0] * vector.kz,
    )


def _protocol(index: Index, vector: Vector) -> Protocol:
    """Returns the grids, with lengths counted in pixels since the file has none in millimetres."""
    encoded, recon = [], []
    for axis in AXES:
        low, high = index.setting(f"k{axis.lower()}_range", vector, [0, 0] if axis == "Z" else None)
        steps = max(-2 * low, high - low + 1, 2 * high + (2 if high > 1 - low else 0))
        encoded.append(int(steps) * _acceleration(index, vector, axis))
        recon.append(int(index.setting(f"{axis}-resolution", vector, [1] if axis == "Z" else None)[0]))
    whole = tuple(_length(index, vector, axis) for axis in AXES)
    return Protocol(tuple(encoded), whole, tuple(recon), tuple(recon))


def _length(index: Index, vector: Vector, axis: str) -> int:
    """Returns the length of the Fourier transform over the full, oversampled field of view."""
    factor = index.setting(f"k{axis.lower()}_oversample_factor", vector, [1])[0]
    return max(1, round(index.setting(f"{axis}-resolution", vector, [1])[0] * factor))


def _acceleration(index: Index, vector: Vector, axis: str) -> int:
    """Returns how many steps of the full field of view's grid one of the file's is."""
    factor = index.setting(f"{axis}-direction SENSE factor", vector, [1])[0]
    if not 1 <= factor <= (1 if axis == "X" else 64) or abs(factor - round(factor)) > 0.01:
        raise ValueError(
            f"its SENSE factor along {axis} is {factor}, which puts its lines on no grid that is read: "
            "convert the scan with philips_to_ismrmrd"
        )
    return round(factor)
