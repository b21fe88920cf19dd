"""Patch geometry, and the loops over all patches."""

from jaxbcs.patches.grid import PatchGrid

__all__ = ["PatchGrid"]
