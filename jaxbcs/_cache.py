"""Where compiled code is kept between runs."""

import os
from pathlib import Path


def private_folder(name: str) -> Path:
    """Returns a cache folder that only this user can write to, and creates it if need be.

    It lies under JAXBCS_CACHE, else under XDG_CACHE_HOME or ~/.cache.

    Raises:
        OSError: It cannot be made, or someone else could put code into it.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("JAXBCS_CACHE") or Path(home, "jaxbcs"), name)
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(f"others can write to {folder}: run chmod 700 on it, or set JAXBCS_CACHE")
    return folder
