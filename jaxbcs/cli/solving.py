"""Running a reconstruction from a shell: progress, warnings, scores and the report."""

import threading
import warnings
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from jaxbcs.cli import messages, table

if TYPE_CHECKING:
    from jaxbcs.mri.result import Result
    from jaxbcs.mri.scan import Scan
    from jaxbcs.mri.stages import Options

PRESETS = ("paper", "auto", "best")  # spelt out again, so that --help need not import JAX
ZEROED = 0.05  # of the pixels: enough to show in SSIM


def solve(scan: "Scan", options: "Options") -> "Result":
    """Reconstructs a scan, and shows its warnings.

    Raises:
        FloatingPointError: Some part of it failed.
    """
    from jax.errors import JaxRuntimeError

    from jaxbcs._programs import make_room
    from jaxbcs.mri import stages, verification
    from jaxbcs.mri.verification import FAILED

    make_room()  # a folder may hold scans of many sizes
    try:
        with messages.progress_bar() as advance:
            result = stages.reconstruct_scan(
                scan, replace(options, reference=scan.reference, progress=advance)
            )
    except JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise MemoryError("keep fewer coils with --coils, or leave out --joint") from error
        raise
    if failures := [str(index) for index, fit in enumerate(result.fits) if fit.status == FAILED]:
        where = f" for slice {', '.join(failures)}" if len(result.fits) > 1 else ""
        raise FloatingPointError(f"the reconstruction failed{where}: {FAILED}")
    for warning in verification.warnings_of(result):
        warnings.warn(warning, stacklevel=2)
    return result


def summarise(result: "Result", scan: "Scan") -> table.Row:
    """Prints the settings and any scores before and after, and returns the result's row of a table."""
    from jaxbcs import metrics
    from jaxbcs.mri.summary import result_facts
    from jaxbcs.mri.verification import warnings_of

    for topic, text in result_facts(result).items():
        messages.fact(topic, text)
    scores = {}
    if scan.reference is not None:
        measures = {"PSNR": metrics.psnr, "SSIM": metrics.ssim, "HFEN": metrics.hfen, "NMSE": metrics.nmse}
        for topic, image in (("zero-filled", result.zero_filled), ("reconstructed", result.image)):
            scores = {name: float(metric(image, scan.reference)) for name, metric in measures.items()}
            messages.fact(topic, messages.scores(scores))
        if (zeros := ((result.image == 0) & (scan.reference != 0)).mean()) > ZEROED and any(
            fit.settings.get("map_crop") for fit in result.fits
        ):
            messages.fact(
                "SSIM",
                f"cropped maps zero {zeros:.0%} of the pixels where the reference has noise: "
                "give --map-crop 0 to compare with others' figures",
            )
    return scores | {"status": "; ".join(warnings_of(result)) or "ok"}


def prepare_report() -> None:
    """Starts importing matplotlib, which then overlaps with the solver."""
    threading.Thread(target=import_module, args=["jaxbcs.plot"]).start()


def write_report(path: Path, result: "Result", scan: "Scan", title: str) -> None:
    """Draws the report and says where it is."""
    from jaxbcs.plot import report

    report(result, scan, path, title)
    messages.fact("report", path)
