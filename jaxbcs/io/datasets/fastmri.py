"""What fastMRI's files need beyond their axes: padding, crops, averages, and the breast's trajectory."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jaxbcs.io.limits import check_size
from jaxbcs.mri.geometry import Geometry
from jaxbcs.mri.grids import to_image
from jaxbcs.mri.intake.arrays import amended, as_scan
from jaxbcs.mri.intake.values import joined
from jaxbcs.mri.intake.variables import Variables, text
from jaxbcs.mri.scan import Scan

if TYPE_CHECKING:
    from jaxbcs.io.scanners.ismrmrd_header import Header

TARGETS = ("reconstruction_esc", "reconstruction_rss")  # single-coil files are scored against the first
GOLDEN_ANGLE = np.pi * (5**0.5 - 1) / 2


def knee_or_brain(kspace: np.ndarray, axes: str, held: Variables) -> Scan:
    """Returns the scan of the columns that were acquired: the rest are padding, even if a mask has them."""
    width, header = kspace.shape[-1], _header(held)
    columns = np.ravel(held["mask"] != 0 if "mask" in held else kspace.any(tuple(range(kspace.ndim - 1))))
    if len(columns) != width:
        raise ValueError(f"its mask has {len(columns)} entries, but its kspace has {width} columns")
    if header and (protocol := header.protocol()).last_line is not None:
        line = np.arange(width) - (protocol.encoded[1] // 2 - protocol.centre[1])
        columns &= (line >= 0) & (line <= protocol.last_line)
    return _cropped(as_scan(kspace, columns, axes=axes, centre="middle", overwrite=True), held)


def prostate(kspace: np.ndarray, _: str, held: Variables) -> Scan:
    """Returns the scan of all averages, which take turns at the lines, at the scale of its target."""
    header, (height, width) = _header(held), kspace.shape[-2:]
    wide = max(width, header.protocol().interpolated[1]) if header else width
    scale = np.float32(np.sqrt(width / wide))  # the target's k-space was padded to square pixels
    counts = kspace.any(axis=2, keepdims=True).sum(axis=0, dtype=np.float32)
    merged = kspace.sum(axis=0) * (scale / np.maximum(counts, 1))
    scan = as_scan(merged, axes="slice,coil,y,x", centre="middle", overwrite=True)
    scan = _cropped(replace(scan, interpolated=(1, height, wide)), held)
    if scan.reference is not None:  # the data set's own code turns its targets upside down
        middle = len(merged) // 2
        ours = np.linalg.norm(to_image(merged[middle], [-2]), axis=(0, 2))[scan.window[1]]
        theirs = np.linalg.norm(scan.reference[middle], axis=1)
        if ours @ theirs[::-1] > ours @ theirs:
            note = "the target is stored upside down, and was turned to match k-space"
            scan = replace(scan, reference=scan.reference[:, ::-1], notes=(*scan.notes, note))
    return amended(scan, calibration=scale * held["calibration_data"])


def diffusion(kspace: np.ndarray, axes: str, held: Variables) -> Scan:
    """Returns the prostate's EPI images, each apart since their weighting and their phase differ."""
    header = _header(held)
    if gradient := header and header.trapezoid(0):
        kspace = gradient.regridding(kspace.shape[-2]).T @ kspace
    scan = as_scan(kspace, axes=axes, centre="middle", overwrite=True)
    note = "samples on the gradient's ramps were regridded" if gradient else "its header describes no ramps"
    return _cropped(replace(scan, notes=(note, *scan.notes)), held)


def breast(parts: np.ndarray, _: str, held: Variables) -> Scan:
    """Returns a golden-angle stack of stars as the slices of its target, by a forward FFT along z."""
    _two, spokes, samples, coils, partitions = parts.shape
    slices = len(held["temptv"])
    check_size("k-space", (slices, coils, spokes, samples), 8)
    kspace = joined(*parts.astype(np.float32)).transpose(3, 2, 0, 1).reshape(partitions, -1)
    kz = np.arange(partitions) - np.linalg.norm(parts[:, :, samples // 2], axis=0).sum(axis=(0, 1)).argmax()
    waves = np.exp(-2j * np.pi * np.outer(np.arange(slices) - slices // 2, kz) / slices) / np.sqrt(slices)
    angles, radii = GOLDEN_ANGLE * np.arange(spokes), (np.arange(samples) - samples // 2) / 2
    return as_scan(
        (waves.astype(np.complex64) @ kspace).reshape(slices, coils, spokes, samples),
        axes="slice,coil,sample,sample",
        trajectory=np.stack([np.outer(np.cos(angles), radii), np.outer(np.sin(angles), radii)], axis=-1),
        image_shape=(samples // 2, samples // 2),
        overwrite=True,
    )


def _header(held: Variables) -> "Header | None":
    from jaxbcs.io.scanners.ismrmrd_header import Header  # which brings SciPy

    return Header(xml) if (xml := text(held, "ismrmrd_header")) else None


def _cropped(scan: Scan, held: Variables) -> Scan:
    """Returns the scan with its target, and with an image that is cropped as fastMRI crops."""
    header, (height, width) = _header(held), (scan.interpolated or scan.grid)[1:]
    protocol, target = header and header.protocol(), next((held[n] for n in TARGETS if n in held), None)
    wanted = (
        target.shape[-2:] if target is not None else protocol.recon[:0:-1] if protocol else (height, width)
    )
    kept = (min(height, width), width) if width < wanted[1] else (min(height, wanted[0]), wanted[1])
    window = (slice((n - part) // 2, (n + part) // 2) for n, part in zip((height, width), kept, strict=True))
    spacing = protocol and protocol.spacing
    return replace(
        scan,
        window=(slice(None), *window),
        readout_axis=-2,
        geometry=Geometry((spacing[0], spacing[2], spacing[1])) if spacing else None,
        reference=target if target is not None and target.shape == (len(scan.kspace), *kept) else None,
    )
