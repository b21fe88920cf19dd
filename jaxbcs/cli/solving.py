"""Running a reconstruction from a shell: the compilation cache, progress, resuming, scores and the report."""

import os
import threading
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import jaxbcs
from jaxbcs._cache import private_folder
from jaxbcs.cli import messages
from jaxbcs.io.checkpoints import Checkpoints, joined
from jaxbcs.mri.result import Result
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.summary import settings_line

PRESETS = ("paper", "auto", "best")


def solve(scan: Scan, settings: dict[str, Any], checkpoints: Checkpoints | None = None) -> Result:
    """Reconstructs a scan, and raises FloatingPointError if any part of it fails."""
    _cache_compilations()
    with messages.progress_bar() as advance:
        if checkpoints:
            result = _in_groups(scan, settings, checkpoints, advance)
        else:
            result = _reconstruct(scan, settings, advance)
    if failures := {index: fit.status for index, fit in enumerate(result.fits) if fit.status != "ok"}:
        where = f" for slice {', '.join(map(str, failures))}" if len(result.fits) > 1 else ""
        message = f"the reconstruction failed{where}: {'; '.join(sorted(set(failures.values())))}"
        if checkpoints and checkpoints.folder.exists():
            message += f"; the other slices are in {checkpoints.folder}"
        raise FloatingPointError(message)
    return result


def summarise(result: Result, scan: Scan) -> None:
    """Prints the settings and, where there is a reference, the scores before and after."""
    lines = [settings_line(fit) for fit in result.fits]
    if len(set(lines)) == 1:
        messages.fact("settings", lines[0])
    else:
        for index, line in enumerate(lines):
            messages.fact(f"slice {index}", line)
    if scan.reference is not None:
        for name, image in (("zero-filled", result.zero_filled), ("reconstructed", result.image)):
            psnr, ssim, hfen = (
                float(metric(image, scan.reference)) for metric in (jaxbcs.psnr, jaxbcs.ssim, jaxbcs.hfen)
            )
            messages.fact(name, f"PSNR {psnr:.2f} dB, SSIM {ssim:.4f}, HFEN {hfen:.4g}")


def prepare_report() -> None:
    """Starts importing matplotlib, which then overlaps with the solver."""
    threading.Thread(target=import_module, args=["jaxbcs.plot"]).start()


def write_report(path: Path, result: Result, scan: Scan, title: str) -> None:
    """Draws the report and says where it is."""
    from jaxbcs.plot import report

    report(result, scan, path, title)
    messages.fact("report", path)


def _in_groups(
    scan: Scan, settings: dict[str, Any], checkpoints: Checkpoints, advance: messages.Progress
) -> Result:
    """Solves as many slices at a time as there are devices, and keeps each group as it finishes."""
    import jax

    slices, size = len(scan.kspace), jax.local_device_count()
    groups = [range(start, min(start + size, slices)) for start in range(0, slices, size)]
    parts = {group: part for group in groups if (part := checkpoints.load(group))}
    if parts:
        messages.fact("resuming", f"{sum(map(len, parts))} of {slices} slices are in {checkpoints.folder}")
    for group in groups:
        if group not in parts:
            parts[group] = _reconstruct(
                scan.take(group), settings, partial(_advance_within, advance, group, slices)
            )
            if all(fit.status == "ok" for fit in parts[group].fits):
                checkpoints.save(group, parts[group])
    return joined([parts[group] for group in groups], scan)


def _reconstruct(scan: Scan, settings: dict[str, Any], advance: messages.Progress) -> Result:
    from jax.errors import JaxRuntimeError

    try:
        return jaxbcs.reconstruct(scan, reference=scan.reference, progress=advance, **settings)
    except JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise MemoryError("keep fewer coils with --coils, or leave out --joint") from error
        raise


def _advance_within(
    advance: messages.Progress, chosen: range, slices: int, fraction: float, label: str
) -> None:
    advance((chosen.start + fraction * len(chosen)) / slices, f"slice {chosen.stop} of {slices}: {label}")


def _cache_compilations() -> None:
    """Keeps every compiled program for the next run, unless the user has set up JAX's cache already."""
    import jax

    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        jax.config.update("jax_compilation_cache_dir", str(private_folder("xla")))
    except OSError as error:
        warnings.warn(f"compiled code will not be kept: {messages.cause(error)}", stacklevel=2)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", 0)
