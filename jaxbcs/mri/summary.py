"""Scans and results in words."""

from typing import Any

from jaxbcs.mri.result import Fit
from jaxbcs.mri.scan import Scan


def scan_facts(scan: Scan) -> dict[str, str]:
    """Returns what is known of a scan, by topic."""
    sizes = scan.used_axes
    kind = "Cartesian" if scan.trajectory is None else "non-Cartesian"
    facts = {
        "k-space": f"{_sized({name: size for name, size in sizes.items() if size > 1})}, {scan.kspace.dtype}",
        "sampling": f"{kind}, {scan.acceleration:.2f}x",
        "image": _sized(dict(zip(scan.image_axes, scan.image_shape, strict=True))),
    }
    if scan.readout:
        facts["sampling"] += f", {sizes['sample'] // scan.readout} readouts of {scan.readout} samples"
    if scan.geometry:
        placed = "not placed" if scan.geometry.centres is None else "placed in the scanner"
        facts["voxel"] = (
            f"{' x '.join(f'{size:.3g}' for size in scan.geometry.spacing)} mm (z, y, x), {placed}"
        )
    if scan.maps is not None:
        facts["maps"] = f"given, {'one set' if scan.maps.shape[1] == 1 else 'two sets'}"
    elif sizes["coil"] > 1:
        facts["maps"] = (
            f"to be estimated from {'k-space' if scan.calibration is None else 'calibration lines'}"
        )
    if scan.noise is not None:
        facts["noise"] = f"{scan.noise.shape[1]} samples per coil"
    if scan.reference is not None:
        facts["reference"] = "present, for scoring only"
    return facts


def settings_line(fit: Fit) -> str:
    """Returns a fit's settings on one line."""
    return "; ".join(f"{name} {_plain(value)}" for name, value in fit.settings.items() if value is not None)


def _sized(sizes: dict[str, int]) -> str:
    return f"{' x '.join(map(str, sizes.values()))} ({', '.join(sizes)})"


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{name} {_plain(part)}" for name, part in value.items()) + ")"
    if isinstance(value, list | tuple):
        return ("x" if all(isinstance(part, int) for part in value) else ", ").join(map(_plain, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
