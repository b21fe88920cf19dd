"""Undersample fully sampled scans or images, keeping the truth to score against."""

import argparse
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbcs.cli import batch, inputs, messages, table
from jaxbcs.io.suffixes import SCAN_SUFFIXES

if TYPE_CHECKING:
    from jaxbcs.mri.scan import Scan

FASTMRI = ("fastmri-random", "fastmri-equispaced")
PATTERNS = ("variable-density", "poisson-disc", "random-lines", "equispaced", *FASTMRI)
DRAWING = ("acceleration", "pattern", "calibration", "centre_fraction", "readout")
READOUTS = {"z": -3, "y": -2, "x": -1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the command's arguments."""
    batch.add_arguments(parser, SCAN_SUFFIXES)
    group = parser.add_argument_group("sampling", "--mask gives a mask of your own instead")
    group.add_argument("-R", "--acceleration", type=float, metavar="R", help="default: 4")
    group.add_argument("--pattern", choices=PATTERNS, help=f"default: {PATTERNS[0]}")
    centre = group.add_mutually_exclusive_group()
    centre.add_argument("--calibration", type=int, metavar="N", help="the width of the fully sampled centre")
    centre.add_argument(
        "--centre-fraction",
        "--center-fraction",
        type=float,
        metavar="F",
        help="the same, as a share of the lines",
    )
    group.add_argument("--readout", choices=READOUTS, help="the axis to keep whole (default: the file's)")
    group.add_argument("--same-mask", action="store_true", help="one mask for all frames of a series")
    group.add_argument("--seed", type=int, help="default: 0, or for fastMRI's masks the file's name")
    group.add_argument(
        "--add-noise", type=float, default=0, metavar="LEVEL", help="noise, over the image's peak"
    )
    inputs.add_arguments(parser, many=True)


def run(options: argparse.Namespace) -> None:
    """Checks the options, and undersamples each input."""
    if options.mask and (given := [name for name in DRAWING if getattr(options, name) is not None]):
        raise ValueError(f"--mask replaces --{given[0].replace('_', '-')}: give one or the other")
    batch.check_ranges(options, acceleration=(1, inf), centre_fraction=(0, 1), seed=(0, inf))
    batch.run(options, SCAN_SUFFIXES, _simulate)


def _simulate(options: argparse.Namespace) -> table.Row:
    """Reads the whole scan, keeps its image, and writes what the mask lets through."""
    from jaxbcs import io
    from jaxbcs.io.formats import blaming
    from jaxbcs.io.writing import check_output
    from jaxbcs.mri import simulation

    check_output(options.output, SCAN_SUFFIXES, inputs.files(options))
    whole = _whole(options)
    scan = inputs.read(options) if options.mask else _undersampled(whole, options)
    with blaming(Path(options.input)):
        scan = replace(scan, reference=simulation.true_image(whole), calibration=None)
    if options.add_noise:
        scan = simulation.with_noise(scan, options.add_noise, options.seed or 0)
    io.write(options.output, scan)
    messages.describe(scan)
    messages.fact("output", options.output)
    return {}


def _whole(options: argparse.Namespace) -> "Scan":
    """Reads every line that was acquired, since a mask is drawn over those of the phase oversampling too."""
    try:
        return inputs.read(options, mask=None, keep_lines=True)
    except ValueError:
        if not options.maps:
            raise
        return inputs.read(options, mask=None)  # maps that `recon` saved leave that oversampling out


def _undersampled(scan: "Scan", options: argparse.Namespace) -> "Scan":
    import numpy as np

    from jaxbcs.mri import sampling, simulation

    pattern = options.pattern or PATTERNS[0]
    seed: Any = options.seed or 0
    if options.seed is None and pattern in FASTMRI:  # as fastMRI seeds the masks of its validation set
        seed = np.array([ord(letter) for letter in inputs.files(options)[0].name])
    return simulation.undersampled(
        replace(scan, readout_axis=READOUTS.get(options.readout, scan.readout_axis)),
        getattr(sampling, pattern.replace("-", "_")),
        options.acceleration or 4,
        seed=seed,
        centre=options.calibration if options.centre_fraction is None else options.centre_fraction,
        per_frame=not options.same_mask,
    )
