"""Say what a file holds, and how it will be read."""

import argparse

from jaxbcs.cli import inputs

add_arguments = inputs.add_arguments


def run(options: argparse.Namespace) -> None:
    """Describes a scan, an image or a saved result."""
    from jaxbcs import io
    from jaxbcs.cli import messages
    from jaxbcs.io import formats
    from jaxbcs.io.arrays import variables
    from jaxbcs.io.results import VERSION_KEY
    from jaxbcs.io.sources import locate
    from jaxbcs.mri.intake.variables import listing
    from jaxbcs.mri.summary import account, distinct_fits, fit_line

    path, _ = locate(options.input)
    with formats.blaming(path):
        kind = formats.detect(path)
        held = variables.load(path, kind) if kind in variables.MODULES else {}
    messages.fact("format", kind)
    if VERSION_KEY in held:
        result = io.load_result(path)
        messages.fact("result", f"{result.image.shape} ({', '.join(result.axes)}), {result.image.dtype}")
        for index, fit in distinct_fits(result.fits).items():
            messages.fact(f"fit {index}", "; ".join(filter(None, (fit.status, account(fit), fit_line(fit)))))
        return
    for name, array in held.items():
        messages.fact("variable", listing({name: array}))
    del held
    scan = inputs.read(options)
    if kind in variables.MODULES and scan.source != kind:
        messages.fact("data set", scan.source)
    messages.describe(scan)
