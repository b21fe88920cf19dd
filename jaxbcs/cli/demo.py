"""Undersample a real MR image, reconstruct it, and draw the report."""

import argparse
from pathlib import Path

from jaxbcs import io
from jaxbcs.cli import messages, solving
from jaxbcs.io.writing import check_output
from jaxbcs.mri import sampling
from jaxbcs.mri.intake.arrays import amended
from jaxbcs.mri.simulation import scan_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the command's arguments."""
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("jaxbcs-demo.png"), help="default: %(default)s"
    )
    parser.add_argument("-R", "--acceleration", type=float, default=8, metavar="R", help="default: 8")
    parser.add_argument("--preset", choices=solving.PRESETS, default="auto", help="default: auto")


def run(options: argparse.Namespace) -> None:
    """Runs the demonstration."""
    check_output(options.output, [".png"])
    image = io.demo_image()
    scan = amended(scan_of(image), sampling.variable_density(image.shape, options.acceleration))
    messages.fact("input", "a slice of a head, from matplotlib's sample data")
    messages.describe(scan)
    solving.prepare_report()
    result = solving.solve(scan, {"preset": options.preset})
    solving.summarise(result, scan)
    solving.write_report(options.output, result, scan, "jaxbcs demo")
