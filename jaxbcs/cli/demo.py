"""Simulate a noisy, undersampled scan with 8 coils, reconstruct it, and draw the report."""

import argparse
import tempfile
from pathlib import Path

from jaxbcs import io
from jaxbcs.cli import messages, solving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the command's arguments."""
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("jaxbcs-demo.png"), help="default: %(default)s"
    )
    parser.add_argument("-R", "--acceleration", type=float, default=4, metavar="R", help="default: 4")
    parser.add_argument("--preset", choices=solving.PRESETS, default="auto", help="default: auto")


def run(options: argparse.Namespace) -> None:
    """Writes the scan to a file, and then treats that as `jaxbcs recon` treats a user's."""
    from jaxbcs.io.writing import check_output
    from jaxbcs.mri.stages import Options
    from jaxbcs.tuning.overrides import Overrides

    check_output(options.output, [".png"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scan.npz")
        _simulate(path, options.acceleration)
        scan = io.read(path)
    messages.fact("input", "a head from matplotlib's sample data, with simulated coils, phase and noise")
    messages.describe(scan)
    solving.prepare_report()
    result = solving.solve(scan, Options(Overrides(options.preset), keep_maps=False))
    solving.summarise(result, scan)
    solving.write_report(options.output, result, scan, "jaxbcs demo")


def _simulate(path: Path, acceleration: float) -> None:
    from jaxbcs.io.arrays import npy
    from jaxbcs.io.demo import demo_arrays, demo_image
    from jaxbcs.mri.sampling import equispaced

    image = demo_image()
    npy.save(path, demo_arrays(image, equispaced(image.shape, acceleration)))
