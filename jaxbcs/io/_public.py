"""The public names of `jaxbcs.io`, which imports this module when one of them is first used."""

from jaxbcs.io.demo import demo_image
from jaxbcs.io.reading import read, read_image
from jaxbcs.io.results import load_result
from jaxbcs.io.writing import write

__all__ = ["demo_image", "load_result", "read", "read_image", "write"]
