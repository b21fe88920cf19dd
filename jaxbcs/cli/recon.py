"""Reconstruct a scan, or many."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxbcs import io
from jaxbcs.cli import batch, inputs, messages, solving, table
from jaxbcs.io.suffixes import MAP_SUFFIXES, SUFFIXES

if TYPE_CHECKING:
    from jaxbcs.io.checkpoints import Checkpoints
    from jaxbcs.mri.result import Result
    from jaxbcs.mri.scan import Scan
    from jaxbcs.mri.stages import Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the command's arguments."""
    batch.add_arguments(parser, SUFFIXES)
    parser.add_argument("--preset", choices=solving.PRESETS, default="auto", help="default: auto")
    parser.add_argument(
        "--joint",
        action=argparse.BooleanOptionalAction,
        help="learn one transform from all slices, or solve even each echo on its own "
        "(default: a slice's echoes together, and each slice on its own)",
    )
    parser.add_argument(
        "--choice", metavar="FILE", help="a saved result, whose settings to repeat with no search"
    )
    parser.add_argument(
        "--error-map", action="store_true", help="estimate each pixel's error too, and save it"
    )
    parser.add_argument("--phase", action="store_true", help="write the phase too, beside NIfTI or DICOM")
    parser.add_argument(
        "--save-maps", type=Path, metavar="FILE", help=f"keep the maps for --maps: {' '.join(MAP_SUFFIXES)}"
    )
    report = parser.add_mutually_exclusive_group()
    report.add_argument("--report", type=Path, metavar="PNG", help="default: OUTPUT's name with -report.png")
    report.add_argument("--no-report", action="store_true", help="draw no report")
    inputs.add_arguments(parser, many=True)
    group = parser.add_argument_group("overrides", "the preset chooses whatever is left out")
    group.add_argument("--sparsity", type=float, metavar="FRACTION", help="the share of coefficients kept")
    group.add_argument("--nu", type=float, help="the weight of the measurements")
    group.add_argument("--iterations", type=int, metavar="N", help="how many to run")
    group.add_argument(
        "--patch", type=inputs.lengths, metavar="N[,N...]", help="the patch's side, or its shape"
    )
    group.add_argument("--transform", metavar="FILE", help="a saved result, or a matrix W, to start from")
    group.add_argument("--coils", type=int, metavar="N", help="how many virtual coils to keep")
    group.add_argument(
        "--map-sets", type=int, choices=(1, 2), help="2 if the object exceeds the field of view"
    )
    group.add_argument("--map-crop", type=float, metavar="LEVEL", help="ESPIRiT's crop, from 0 (none) to 1")


def run(options: argparse.Namespace) -> None:
    """Checks the settings, and reconstructs each input."""
    from jaxbcs.tuning.overrides import MOST_ITERATIONS

    batch.check_ranges(options, iterations=(1, MOST_ITERATIONS))
    batch.run(options, SUFFIXES, partial(_reconstruct, _settings(options)))


def _reconstruct(settings: "Options", options: argparse.Namespace) -> table.Row:
    """Checks the outputs, reads, reconstructs and writes."""
    output, report = options.output, _checked_outputs(options)
    scan = inputs.read(options)
    if scan.simulated and options.mask is None and scan.mask.all():
        raise ValueError(
            f"{options.input} holds an image, not k-space: undersample it with --mask or jaxbcs simulate, "
            "or give --domain kspace"
        )
    if options.save_maps:
        _check_maps_are_estimated(scan, settings)
    messages.fact("input", f"{options.input} ({scan.source})")
    messages.describe(scan)
    if report:
        solving.prepare_report()
    checkpoints = _checkpoints(output, scan, settings)
    try:
        result = solving.solve(scan, replace(settings, store=checkpoints))
    except FloatingPointError as error:
        if checkpoints and checkpoints.files():
            raise FloatingPointError(f"{error}; the other slices are in {checkpoints.folder}") from error
        raise
    io.write(output, result, scan, phase=options.phase)
    if checkpoints:
        checkpoints.clear()
    row = solving.summarise(result, scan)
    messages.fact("output", output)
    if report:
        solving.write_report(report, result, scan, Path(options.input).name)
    if options.save_maps:
        _save_maps(options, result, scan)
    return row


def _checked_outputs(options: argparse.Namespace) -> Path | None:
    """Returns the report's path, once sure that every output can be written."""
    from jaxbcs.io.writing import check_output, error_path

    output, maps, sources = options.output, options.save_maps, inputs.files(options)
    suffix = check_output(output, SUFFIXES, sources, phase=options.phase)
    report: Path | None = options.report or output.with_name(f"{output.name[: -len(suffix)]}-report.png")
    report, errors = None if options.no_report else report, options.error_map and error_path(output, None)
    for path, role, suffixes in (
        (report, "report", [".png"]),
        (maps, "maps", MAP_SUFFIXES),
        (errors, "error map", SUFFIXES),
    ):
        if path:
            check_output(path, suffixes, sources)
            if path.resolve() == output.resolve():
                raise ValueError(f"{path} is both the output and the {role}: choose another name for one")
    return report


def _settings(options: argparse.Namespace) -> "Options":
    import numpy as np

    from jaxbcs.io.results import read_choice, read_transform
    from jaxbcs.mri.coils.receivers import CoilChoices
    from jaxbcs.mri.stages import Options
    from jaxbcs.tuning.overrides import Overrides

    patch = options.patch[0] if options.patch and len(options.patch) == 1 else options.patch
    transform = read_transform(options.transform) if options.transform else None
    if transform is not None and not (transform.dtype.kind in "biufc" and np.isfinite(transform).all()):
        raise ValueError(
            f"--transform: {options.transform} holds NaN, infinity or text: give a matrix of numbers"
        )
    fixed = options.sparsity, options.nu, options.iterations, patch, transform
    choice = read_choice(options.choice) if options.choice else None
    return Options(
        Overrides(options.preset, *fixed, choice, options.error_map),
        CoilChoices(options.coils, options.map_sets, options.map_crop),
        options.joint,
        keep_maps=options.save_maps is not None,
    )


def _checkpoints(output: Path, scan: "Scan", settings: "Options") -> "Checkpoints | None":
    """Returns the store of a scan of several problems, and says if it holds any already."""
    from jaxbcs.io.checkpoints import Checkpoints
    from jaxbcs.mri.parts import parts_of
    from jaxbcs.mri.readout import split_readout

    if settings.joint or (len(parts_of(scan, settings.joint)) == 1 and not split_readout(scan)):
        return None
    asked = {"joint": settings.joint, "keep_maps": settings.keep_maps}
    checkpoints = Checkpoints(output, scan, vars(settings.overrides) | vars(settings.coils) | asked)
    if solved := len(checkpoints.files()):
        messages.fact("resuming", f"{checkpoints.folder} holds {solved} of the slices")
    return checkpoints


def _check_maps_are_estimated(scan: "Scan", settings: "Options") -> None:
    from jaxbcs.mri.readout import split_readout

    if scan.maps is not None:
        why = "this scan's maps are given, so none are estimated"
    elif 1 in (scan.kspace.shape[1], settings.coils.coils):
        why = "one coil needs no maps"
    elif split_readout(scan):
        why = "this volume is solved plane by plane to fit in memory, and its maps are not kept"
    else:
        return
    raise ValueError(f"{why}: leave out --save-maps")


def _save_maps(options: argparse.Namespace, result: "Result", scan: "Scan") -> None:
    from jaxbcs.io.saved_maps import save_maps
    from jaxbcs.mri.intake.axes import split_names

    if result.maps is None:
        raise ValueError(
            "the coils were compressed to one, which has no maps to save: give --coils 2 or more"
        )
    save_maps(options.save_maps, result, scan, split_names(options.axes or ""))
    messages.fact("maps", options.save_maps)
