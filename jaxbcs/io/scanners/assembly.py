"""From a scanner's list of readouts to a `Scan`, for every vendor alike."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxbcs.io.scanners import cartesian, centres, non_cartesian
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.readouts import Images, Readout
from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.intake.values import LARGEST
from jaxbcs.mri.scan import Scan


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
    usable, centring_notes = centres.found(usable, protocol)
    usable = [readout.trimmed() for readout in usable]
    imaging = [readout for readout in usable if readout.imaging]
    if not all(readout.samples.size for readout in imaging):
        raise ValueError("some of its image readouts have no samples")
    if any(np.abs(readout.samples).max(initial=0) > LARGEST for readout in usable):
        raise ValueError(f"it has samples beyond {LARGEST:g}, which no scanner writes: it is damaged")
    images = Images(imaging)
    scan = (cartesian if protocol.cartesian else non_cartesian).scan_of(usable, images, protocol)
    return replace(
        scan,
        noise=_noise([readout for readout in usable if readout.noise], imaging[0].dwell, protocol),
        interpolated=protocol.interpolated,
        window=protocol.window,
        geometry=_geometry(images.slices * (len(scan.kspace) // len(images.slices)), protocol),
        notes=(*notes, *centring_notes, *scan.notes),
    )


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
