"""Patch geometry and block matching, for building other patch-based methods."""

from jaxbcs.patches.grid import PatchGrid
from jaxbcs.patches.matching import match_patches

__all__ = ["PatchGrid", "match_patches"]
