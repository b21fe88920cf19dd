"""Reconstruct a scan."""

import argparse
from pathlib import Path
from typing import Any

from jaxbcs import io
from jaxbcs.cli import inputs, messages, solving
from jaxbcs.io.checkpoints import Checkpoints
from jaxbcs.io.results import read_transform
from jaxbcs.io.writing import SUFFIXES, check_output

OVERRIDES = ("sparsity", "nu", "iterations", "patch", "transform", "coils", "map_sets", "map_crop")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the command's arguments."""
    parser.add_argument("-o", "--output", type=Path, required=True, help=f"one of {' '.join(SUFFIXES)}")
    parser.add_argument("--preset", choices=solving.PRESETS, default="auto", help="default: auto")
    parser.add_argument("--joint", action="store_true", help="learn one transform from all slices")
    report = parser.add_mutually_exclusive_group()
    report.add_argument("--report", type=Path, metavar="PNG", help="default: OUTPUT's name with -report.png")
    report.add_argument("--no-report", action="store_true", help="draw no report")
    inputs.add_arguments(parser)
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
    """Checks the outputs, reads, reconstructs and writes."""
    output, report = options.output, _checked_outputs(options)
    scan = inputs.read(options)
    if scan.simulated and options.mask is None and scan.mask.all():
        raise ValueError(
            f"{options.input} holds an image, not k-space: undersample it with --mask or jaxbcs simulate, "
            "or give --domain kspace"
        )
    settings = _settings(options)
    messages.fact("input", f"{options.input} ({scan.source})")
    messages.describe(scan)
    if report:
        solving.prepare_report()
    checkpoints = Checkpoints(output, scan, settings) if len(scan.kspace) > 1 and not options.joint else None
    result = solving.solve(scan, settings, checkpoints)
    io.write(output, result, scan)
    if checkpoints:
        checkpoints.clear()
    solving.summarise(result, scan)
    messages.fact("output", output)
    if report:
        solving.write_report(report, result, scan, Path(options.input).name)


def _checked_outputs(options: argparse.Namespace) -> Path | None:
    """Returns the report's path, once sure that it and the output can be written."""
    output: Path = options.output
    suffix = check_output(output, SUFFIXES, inputs.files(options))
    if options.no_report:
        return None
    report = options.report or output.with_name(f"{output.name[: -len(suffix)]}-report.png")
    check_output(report, [".png"], inputs.files(options))
    if report.resolve() == output.resolve():
        raise ValueError(f"{report} is both the output and the report: choose another name for one")
    return report


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    settings = {name: value for name in OVERRIDES if (value := getattr(options, name)) is not None}
    if options.patch and len(options.patch) == 1:
        settings["patch"] = options.patch[0]
    if options.transform:
        settings["transform"] = read_transform(options.transform)
    return {"preset": options.preset, "joint": options.joint, **settings}
