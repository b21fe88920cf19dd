"""From a scanner's list of readouts to a `Scan`, for every vendor alike."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxbcs.io.scanners import cartesian, centres, non_cartesian
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Images, Readout
from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake.values import LARGEST
from jaxbcs.mri.scan import Scan

TIMES = {"echo": "echo_time", "time": "trigger_time"}  # the field of a readout that times each axis


def assemble(readouts: Sequence[Readout], protocol: Protocol, notes: Sequence[str] = ()) -> Scan:
    """Sorts readouts into k-space, calibration data and noise. `notes` are the reader's assumptions."""
    coil_counts = Counter(len(readout.samples) for readout in readouts if readout.imaging)
    if not coil_counts:
        raise ValueError("it holds no image readouts, only noise, calibration or navigators")
    coils = coil_counts.most_common(1)[0][0]
    usable = [readout for readout in readouts if len(readout.samples) == coils]
    if skipped := len(readouts) - len(usable):
        notes = [*notes, f"{skipped} readouts with other than {coils} coils were skipped"]
    if protocol.bands > 1:
        warnings.warn(
            f"multiband slices are not separated: each image is the sum of {protocol.bands} slices",
            stacklevel=2,
        )
    usable, set_notes = _sets_by_tags(usable)
    usable, centring_notes = centres.found(usable, protocol)
    usable = [readout.trimmed() for readout in usable]
    imaging = [readout for readout in usable if readout.imaging]
    if not all(readout.samples.size for readout in imaging):
        raise ValueError("some of its image readouts have no samples")
    if any(np.abs(readout.samples).max(initial=0) > LARGEST for readout in usable):
        raise ValueError(f"it has samples beyond {LARGEST:g}, which no scanner writes: it is damaged")
    if protocol.cartesian and protocol.encoded[:2] == (1, 1):
        raise ValueError("it has no phase encoding, so it holds spectroscopy or a projection, and no image")
    images = Images(imaging)
    scan = (cartesian if protocol.cartesian else non_cartesian).scan_of(usable, images, protocol)
    return replace(
        scan,
        noise=_noise([readout for readout in usable if readout.noise], imaging[0].dwell, protocol),
        interpolated=protocol.interpolated,
        window=protocol.window,
        geometry=_geometry(images.slices * (len(scan.kspace) // len(images.slices)), protocol),
        times=_times(imaging, scan),
        notes=(*notes, *set_notes, *centring_notes, *scan.notes),
    )


def _sets_by_tags(readouts: list[Readout]) -> tuple[list[Readout], list[str]]:
    """Makes sets of the tags that tell whole images apart: those of which one line has every value."""
    lines = defaultdict(list)
    for each in readouts:
        if each.imaging and each.tags:
            lines[each.counters, each.partition, each.line].append(each.tags)
    repeated = [np.array(tags) for tags in lines.values() if len(set(tags)) > 1]
    if not repeated:
        return readouts, []
    telling = []
    for at, column in enumerate(np.concatenate(list(lines.values())).T):
        most = max(len(set(tags[:, at])) for tags in repeated)
        if 1 < most == len(set(column)):
            telling.append(at)
        elif most > 1:
            warnings.warn(f"readouts that differ in {_tag_names([at])} were averaged", stacklevel=2)
    keys = [
        (each.counters.set, *(tag for at, tag in enumerate(each.tags) if at in telling)) for each in readouts
    ]
    sets = {key: at for at, key in enumerate(sorted(set(keys)))}
    readouts = [each.counted(set=sets[key]) for each, key in zip(readouts, keys, strict=True)]
    return readouts, [f"images that differ in {_tag_names(telling)} were kept apart as sets"] * bool(telling)


def _tag_names(indices: Sequence[int]) -> str:
    return " or ".join(f"user counter {at}" + f" (Id{'abcdefgh'[at]})" * (at < 5) for at in indices)


def _times(imaging: Sequence[Readout], scan: Scan) -> dict[str, tuple[float, ...]]:
    """Returns the time of each echo and of each frame, where the readouts have one that tells them apart."""
    times = {}
    for axis in sorted(TIMES.keys() & scan.used_axes):
        groups = defaultdict(list)
        for readout in imaging:
            groups[getattr(readout.counters, axis)].append(getattr(readout, TIMES[axis]))
        seconds = tuple(float(np.median(groups[index])) for index in sorted(groups))
        if 1 < len(set(seconds)) == len(seconds) == scan.used_axes[axis]:
            times[axis] = seconds
    return times


def _noise(readouts: Sequence[Readout], dwell: float, protocol: Protocol) -> np.ndarray | None:
    """Returns the noise samples as they would be at the image readouts' bandwidth."""
    if not readouts:
        return None
    parts = []
    for readout in readouts:
        ratio = readout.dwell / dwell if readout.dwell > 0 and dwell > 0 else 1
        parts.append(readout.samples * math.sqrt(ratio / protocol.noise_bandwidth))
    noise = np.concatenate(parts, axis=1)
    if not np.isfinite(noise).all():
        raise ValueError("its noise readouts have NaN or infinite samples")
    return noise if noise.any() else None


def _geometry(slices: Sequence[Readout], protocol: Protocol) -> Geometry | None:
    if protocol.spacing is None:
        return None
    positions = np.array([readout.position for readout in slices], float)
    directions = np.array([readout.directions for readout in slices], float)
    if np.isfinite(positions).all() and np.allclose(directions @ directions.mT, np.eye(3), atol=1e-3):
        return Geometry(protocol.spacing, positions, directions)
    return Geometry(protocol.spacing)
