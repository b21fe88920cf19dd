"""Undersample a fully sampled scan or an image, keeping the truth to score against."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

from jaxbcs.cli import inputs

PATTERNS = ("variable-density", "random-lines", "poisson-disc", "equispaced")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the command's arguments."""
    kinds = ".npz, .mat or .h5; .npy and .cfl hold only the k-space"
    parser.add_argument("-o", "--output", type=Path, required=True, help=kinds)
    group = parser.add_argument_group("sampling", "--mask gives a mask of your own instead")
    group.add_argument("-R", "--acceleration", type=float, metavar="R", help="default: 4")
    group.add_argument("--pattern", choices=PATTERNS, help=f"default: {PATTERNS[0]}")
    group.add_argument("--calibration", type=int, metavar="N", help="the width of the fully sampled centre")
    group.add_argument("--same-mask", action="store_true", help="one mask for all frames of a series")
    group.add_argument("--seed", type=int, default=0, help="default: 0")
    group.add_argument(
        "--add-noise", type=float, default=0, metavar="LEVEL", help="noise, over the image's peak"
    )
    inputs.add_arguments(parser)


def run(options: argparse.Namespace) -> None:
    """Reads the whole scan, keeps its image, and writes what the mask lets through."""
    from jaxbcs import io
    from jaxbcs.cli import messages
    from jaxbcs.io.formats import blaming
    from jaxbcs.io.suffixes import SCAN_SUFFIXES
    from jaxbcs.io.writing import check_output
    from jaxbcs.mri import sampling, simulation
    from jaxbcs.mri.intake.arrays import amended

    check_output(options.output, SCAN_SUFFIXES, inputs.files(options))
    if options.mask and (options.acceleration, options.pattern, options.calibration) != (None,) * 3:
        raise ValueError(
            "--mask replaces --acceleration, --pattern and --calibration: give one or the others"
        )
    whole = inputs.read(argparse.Namespace(**vars(options) | {"mask": None}))
    if options.mask:
        scan = inputs.read(options)
    else:
        pattern = getattr(sampling, (options.pattern or PATTERNS[0]).replace("-", "_"))
        if options.calibration is not None:
            pattern = partial(pattern, centre=options.calibration)
        acceleration = 4 if options.acceleration is None else options.acceleration
        scan = amended(
            whole, simulation.draw_mask(whole, pattern, acceleration, options.seed, not options.same_mask)
        )
    with blaming(Path(options.input)):
        scan = replace(scan, reference=simulation.true_image(whole), calibration=None)
    if options.add_noise:
        scan = simulation.with_noise(scan, options.add_noise, options.seed)
    io.write(options.output, scan)
    messages.describe(scan)
    messages.fact("output", options.output)
