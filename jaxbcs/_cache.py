"""Where compiled code is kept between runs."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path


def private_folder(name: str) -> Path:
    """Returns a cache folder that only this user and root can write to, and creates it if need be.

    It lies under JAXBCS_CACHE, else under XDG_CACHE_HOME or ~/.cache.

    Raises:
        OSError: It cannot be made, or someone else could put code into it.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("JAXBCS_CACHE") or Path(home, "jaxbcs"), name)
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid not in (0, os.getuid()) or status.st_mode & 0o022):
        raise PermissionError(f"others can write to {folder}: run chmod 700 on it, or set JAXBCS_CACHE")
    return folder


def trim(folder: Path, most_bytes: int) -> None:
    """Deletes the files that were used longest ago, until the rest fit."""
    files = []
    for path in folder.iterdir():
        with suppress(FileNotFoundError):  # another run may be trimming too
            status = path.stat()
            files.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > most_bytes:
            path.unlink(missing_ok=True)


def digest(content: bytes) -> str:
    """Returns a short name for some bytes."""
    return hashlib.sha256(content).hexdigest()[:16]


def processor() -> str:
    """Describes the CPU's instruction set, or returns nothing where the system does not say."""
    fields = ("flags", "Features", "model name", "CPU part")
    lines = system_file("/proc/cpuinfo").splitlines()
    return "\n".join(sorted({line for line in lines if line.startswith(fields)}))


def system_file(path: str) -> str:
    """Returns a file's text, or nothing on a system that lacks it."""
    try:
        return Path(path).read_text()
    except OSError:
        return ""
