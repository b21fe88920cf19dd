"""Scans and results in words."""

from collections.abc import Sequence
from typing import Any

from jaxbcs.mri.result import Fit, Result
from jaxbcs.mri.scan import Scan

ERRORS = {"residual": "residual", "held_out": "validation error"}
FIGURES = (*ERRORS, "noise", "signal", "held_out_signal", "scale")  # measured, in the input's units
WORDS = {"put_back": "data consistency", "split": "phase constraint"}  # for the keys that were released
TELLING = ("sparsity", "nu", "iterations", "map_sets")  # of the settings in which slices differ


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


def result_facts(result: Result) -> dict[str, str]:
    """Returns the settings that all problems share, and then a short line for each of several."""
    problems = list(distinct_fits(result.fits).items())
    first = problems[0][1].settings
    shared = {
        name: value
        for name, value in first.items()
        if name not in FIGURES and all(fit.settings.get(name) == value for _, fit in problems)
    }
    if len(problems) == 1:
        return {"settings": _line(shared)} | ({"fit": line} if (line := fit_line(result.fits[0])) else {})
    facts = {"settings": _line(shared)}
    for index, fit in problems:
        own = {name: fit.settings.get(name) for name in TELLING if name not in shared}
        facts[f"slice {index}"] = "; ".join(filter(None, (_line(own), fit_line(fit)))) or "the same"
    return facts


def first_places(fits: Sequence[Fit]) -> list[int]:
    """Returns where each fit first appears in the list. Echoes that were solved together hold the same."""
    firsts: dict[int, int] = {}
    return [firsts.setdefault(id(fit), index) for index, fit in enumerate(fits)]


def distinct_fits(fits: Sequence[Fit]) -> dict[int, Fit]:
    """Returns each problem's fit, by its first place."""
    return {index: fits[index] for index in first_places(fits)}


def account(fit: Fit) -> str:
    """Says in a sentence how an image was made."""
    settings = fit.settings
    if not {"preset", "patch", "sparsity"} <= settings.keys():
        return "The file does not say how this image was made."
    learned = f"{len(fit.transform)} transforms" if fit.transform.ndim > 2 else "a transform"
    coils = f" from {settings['coils']} coils" if (settings.get("coils") or 1) > 1 else ""
    return (
        f"The preset {settings['preset']} learned {learned} of {_plain(settings['patch'])} patches{coils}"
        f"{', under a phase constraint' * bool(settings.get('split'))}, "
        f"and kept {settings['sparsity']:.0%} of the coefficients."
    )


def misfits(fit: Fit) -> tuple[str, dict[str, float]]:
    """Returns a yardstick, "noise" or else "signal", and the errors that are known as multiples of it."""
    yardstick = "noise" if fit.settings.get("noise") else "signal"
    unit = fit.settings.get(yardstick)
    errors = {label: fit.settings.get(name) for name, label in ERRORS.items()}
    return yardstick, {label: error / unit for label, error in errors.items() if unit and error is not None}


def fit_line(fit: Fit) -> str:
    """Says how closely the image explains the data, or nothing if that is not known."""
    yardstick, ratios = misfits(fit)
    each = " and ".join(f"{label} {ratio:.3g}" for label, ratio in ratios.items())
    return each and f"{each} times the {yardstick}"


def _line(settings: dict[str, Any]) -> str:
    known = {WORDS.get(name, name): value for name, value in settings.items() if value is not None}
    return "; ".join(f"{name} {_plain(value)}" for name, value in known.items())


def _sized(sizes: dict[str, int]) -> str:
    return f"{' x '.join(map(str, sizes.values()))} ({', '.join(sizes)})"


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{name} {_plain(part)}" for name, part in value.items()) + ")"
    if isinstance(value, list | tuple):
        return ("x" if all(isinstance(part, int) for part in value) else ", ").join(map(_plain, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
