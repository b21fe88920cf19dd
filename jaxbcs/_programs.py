"""Compiled programs that outlive the command, so that its next run neither compiles nor traces them.

JAX's own cache finds a program by its text, and writing that text is most of a short run. This one finds
it by the function's name and the types of its arguments.
"""

import gc
import os
import pickle
import tempfile
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxbcs._cache import digest, private_folder, processor, system_file, trim
from jaxbcs.kernel import choice

MOST_BYTES = 500_000_000
MOST_MAPPINGS = 30_000  # Linux allows a process 65,530, and the programs of one image size take about 2,000

_folder: Path | None = None
_loaded: dict[Any, Any] = {}


def keep_programs() -> None:
    """Turns the cache on for this process, unless the user has set up JAX's own."""
    global _folder
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        _folder = private_folder("xla")
        if os.access(_folder, os.W_OK):  # else, as in a container's image, it is only read
            trim(_folder, MOST_BYTES)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        warnings.warn(f"compiled code will not be kept: {cause}", stacklevel=2)


def make_room() -> None:
    """Unloads every compiled program once they are so many that XLA would soon crash on another."""
    if system_file("/proc/self/maps").count("\n") > MOST_MAPPINGS:
        _loaded.clear()
        jax.clear_caches()
        gc.collect()


def program(function: Callable[..., Any], static: int | None = None) -> Callable[..., Any]:
    """`jax.jit`, for a module's own function that the command calls from Python.

    The static fields of its arguments must show all that they hold in their `repr`, as ours do.

    Args:
        function: It takes positional arguments only.
        static: The number of its static argument, if it has one.
    """
    jitted = jax.jit(function, static_argnums=() if static is None else static)

    @wraps(function)
    def call(*args: Any) -> Any:
        if _folder is None:
            return jitted(*args)
        arrays = [arg for number, arg in enumerate(args) if number != static]
        leaves, tree = jax.tree.flatten(arrays)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return jitted(*args)
        device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
        key = tree, tuple(map(jax.typeof, leaves)), None if static is None else args[static], device
        if (function, key) not in _loaded:
            name = digest(repr((function.__module__, function.__qualname__, key, _installation())).encode())
            path = _folder / f"{function.__name__}-{name}"
            _loaded[function, key] = _load(path, device) or _save(path, _compile(jitted.lower(*args)))
        return _loaded[function, key](*arrays)

    return call


def _compile(lowered: Any) -> Any:
    """XLA's older generator of CPU code compiles a third sooner. The kernel does the heavy work anyway."""
    with suppress(jax.errors.JaxRuntimeError):  # a later XLA may not know it
        return lowered.compile({"xla_cpu_use_fusion_emitters": False})
    return lowered.compile()


def _load(path: Path, device: Any) -> Any:
    """Returns None for a file that is missing, or that a crash has spoilt: zlib checks its sum."""
    with suppress(OSError, zlib.error):
        content = zlib.decompress(path.read_bytes())
        if b"lapack_" in content:  # JAX loads LAPACK when it lowers a call, and crashes on one without that
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "float32"))
        code, arguments, results = pickle.loads(content)
        return serialize_executable.deserialize_and_load(code, arguments, results, execution_devices=[device])


def _save(path: Path, compiled: Any) -> Any:
    """Keeps a program if the disk allows, and returns it."""
    with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(zlib.compress(pickle.dumps(serialize_executable.serialize(compiled)), 1))
        draft.replace(path)  # processes may race
    return compiled


@cache
def _installation() -> Any:
    """Returns all else that a program depends on. Asking after the kernel also loads it."""
    sources = sorted((str(path), path.stat().st_mtime_ns) for path in Path(__file__).parent.rglob("*.py"))
    device = jax.local_devices()[0]
    machine = processor(), device.device_kind, device.client.platform_version, choice.obstacle("float32")
    settings = sorted(each for each in os.environ.items() if each[0].startswith(("JAX_", "XLA_")))
    return sources, jax.__version__, jaxlib.__version__, machine, settings
