"""Where compiled code is kept between runs."""

import math
import os
import warnings
from contextlib import suppress
from pathlib import Path

MOST_BYTES = 500_000_000  # of compiled programs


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


def cache_compilations() -> None:
    """Keeps compiled programs for the next run, unless the user has set up JAX's cache already."""
    import jax

    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = private_folder("xla")
        if writable := os.access(folder, os.W_OK):  # else, as in a container's image, it is only read
            _drop_damaged(folder)
            _trim(folder, MOST_BYTES)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        warnings.warn(f"compiled code will not be kept: {cause}", stacklevel=2)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0 if writable else math.inf)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", 0)


def _drop_damaged(folder: Path) -> None:
    """Deletes the programs that a crash or a full disk has spoilt. JAX would warn of them on every run.

    It checks only those that have changed since it last did.
    """
    from jax._src import compilation_cache

    stamp = folder.with_suffix(".checked")
    since = stamp.stat().st_mtime if stamp.exists() else 0
    stamp.touch()
    for path in folder.glob("*-cache"):
        try:
            if path.stat().st_ctime >= since:
                compilation_cache.decompress_executable(path.read_bytes())
        except Exception:  # each compressor has its own
            path.unlink(missing_ok=True)


def _trim(folder: Path, most_bytes: int) -> None:
    """Deletes the files that were used longest ago, until the rest fit.

    JAX's own bound takes a lock on every look-up, and lists the whole folder on every write.
    """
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
