"""The options that say how to read the input, shared by the commands."""

import argparse
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxbcs.mri.scan import Scan

ARRAYS = {
    "mask": "the samples to keep; it undersamples a scan that has more",
    "maps": "coil sensitivities (default: estimated from the scan)",
    "trajectory": "non-Cartesian sample positions",
    "density": "density compensation weights for the trajectory",
    "noise": "noise-only readouts, (coil, sample), for whitening",
    "calibration": "calibration lines that were kept apart, from which the maps are estimated",
    "reference": "the true image, or a fully sampled scan; used only for scoring",
}
LAYOUT = ("variable", "axes", "centre", "domain", "image_shape", "spokes_per_frame", "sequence")


def add_arguments(parser: argparse.ArgumentParser, many: bool = False) -> None:
    """Adds the input, or `many`, and the options for reading it, but for arrays whose flag is taken."""
    kinds = "ISMRMRD, fastMRI, twix, Philips, BART, MATLAB, NumPy, or an image"
    kinds += "; or a folder of them" * many
    parser.add_argument("input", metavar="INPUT", nargs="+" if many else None, help=kinds)
    group = parser.add_argument_group("other arrays", "each a FILE, a FILE:VARIABLE, or a variable of INPUT")
    for name, meaning in ARRAYS.items():
        with suppress(argparse.ArgumentError):
            group.add_argument(f"--{name}", metavar="ARRAY", help=meaning)
    group = parser.add_argument_group("layout", "needed only where INPUT is ambiguous; see jaxbcs info")
    group.add_argument("--variable", metavar="NAME", help="the variable or ISMRMRD group that holds the data")
    group.add_argument(
        "--axes",
        metavar="NAMES",
        help="such as y,x,coil; from set, repetition, echo, slice, coil, time, z, y, x, sample",
    )
    group.add_argument("--centre", "--center", choices=("middle", "corner"), help="where frequency zero is")
    group.add_argument("--domain", choices=("kspace", "image"), help="what the array holds")
    group.add_argument("--image-shape", type=lengths, metavar="[Z,]Y,X", help="the image for a trajectory")
    group.add_argument(
        "--spokes-per-frame", type=int, metavar="N", help="bin a golden-angle scan into frames of N spokes"
    )
    group.add_argument("--sequence", metavar="FILE", help="the Pulseq .seq file, if it is not beside INPUT")


def read(options: argparse.Namespace, **more: Any) -> "Scan":
    """Reads the input as the options say."""
    from jaxbcs import io

    layout = {name: getattr(options, name) for name in LAYOUT}
    return io.read(options.input, **(_arrays(options) | layout | more))


def files(options: argparse.Namespace) -> list[Path]:
    """Returns every file that the command reads."""
    from jaxbcs.io.sources import locate

    sources = [getattr(options, name, None) for name in ("input", "transform", "choice", "sequence")]
    return [locate(source)[0] for source in (*sources, *_arrays(options).values()) if source]


def _arrays(options: argparse.Namespace) -> dict[str, Any]:
    """Returns the arrays that were named. The --calibration of `simulate` is a number, and none of them."""
    return {name: source for name in ARRAYS if isinstance(source := getattr(options, name), str)}


def lengths(text: str) -> tuple[int, ...]:
    """Parses "6,6" or "6x6"."""
    if not re.fullmatch(r"\d+([,x]\d+)*", text):
        raise argparse.ArgumentTypeError(f"expected whole numbers such as 6,6, not {text!r}")
    return tuple(map(int, re.split("[,x]", text)))
