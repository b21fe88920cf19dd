"""Formats made of readouts and a header."""

from importlib import import_module
from pathlib import Path

from jaxbcs.io import formats
from jaxbcs.mri.scan import Scan

MODULES = {formats.ISMRMRD: "ismrmrd", formats.FASTMRI: "fastmri", formats.TWIX: "twix"}


def read(path: Path, kind: str, group: str | None = None, sequence: str | Path | None = None) -> Scan:
    """Returns the scan in a file of one of these formats, as it was acquired.

    `group` picks one of an ISMRMRD file's scans, and `sequence` is the Pulseq .seq file that a scan ran.
    """
    reader = import_module(f"jaxbcs.io.scanners.{MODULES[kind]}").read
    return reader(path, group) if kind == formats.ISMRMRD else reader(path)
