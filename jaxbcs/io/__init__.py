"""Reading scans and images, and writing results, in the field's formats."""

from typing import TYPE_CHECKING

from jaxbcs._lazy import on_first_use

if TYPE_CHECKING:
    from jaxbcs.io._public import *  # noqa: F403
else:
    __getattr__, __dir__ = on_first_use(__name__)
