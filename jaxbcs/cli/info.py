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
    from jaxbcs.io.sources import kind_of, locate
    from jaxbcs.mri.intake.variables import listing
    from jaxbcs.mri.summary import settings_line

    path, _ = locate(options.input)
    with formats.blaming(path):
        kind = kind_of(path)
        held = variables.load(path, kind) if kind in variables.MODULES else {}
    messages.fact("format", kind)
    if VERSION_KEY in held:
        result = io.load_result(path)
        messages.fact("result", f"{result.image.shape} ({', '.join(result.axes)}), {result.image.dtype}")
        for index, fit in enumerate(result.fits):
            messages.fact(f"fit {index}", f"{fit.status}; {settings_line(fit)}")
        return
    for name, array in held.items():
        messages.fact("variable", listing({name: array}))
    del held
    messages.describe(inputs.read(options))
