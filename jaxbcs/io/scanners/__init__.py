"""Formats made of readouts and a header.

A reader turns its file into a `Protocol` and a list of `Readout`s, which `assembly` sorts into a `Scan`.
"""

import os
from importlib import import_module
from pathlib import Path

from jaxbcs.io import formats
from jaxbcs.mri.scan import Scan

MODULES = {
    formats.ISMRMRD: "ismrmrd",
    formats.TWIX: "twix",
    formats.PHILIPS: "philips",
    formats.BRUKER: "bruker",
}


def read(
    path: Path, kind: str, group: str | None = None, sequence: str | os.PathLike[str] | None = None
) -> Scan:
    """Returns the scan in a file of one of these formats, as it was acquired.

    `group` picks one of an ISMRMRD file's scans, and `sequence` is the Pulseq .seq file that a scan ran.
    """
    reader = import_module(f"jaxbcs.io.scanners.{MODULES[kind]}").read
    sequence = None if sequence is None else Path(sequence)
    if kind == formats.ISMRMRD:
        return reader(path, group, sequence)
    if kind == formats.TWIX:
        return reader(path, sequence)
    if sequence is not None:
        raise ValueError(f"the sequence option is for twix and ISMRMRD files, but this one is {kind}")
    return reader(path)
