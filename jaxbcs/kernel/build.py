"""Compiling the kernel on first use, for this very CPU, compiler and jaxlib, and loading it."""

import ctypes
import functools
import math
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax
import jaxlib

from jaxbcs._cache import digest, private_folder, processor, system_file

SOURCE = Path(__file__).parent / "source"
TARGETS = (
    *("keep_above", "keep_largest", "cluster", "synthesize", "cross", "eigh", "polar", "fit_groups", "match"),
    *("convolve", "nufft", "nufft_adjoint", "toeplitz", "blur"),
)
FLAGS = shlex.split("-std=c++17 -O2 -ffp-contract=fast -fno-math-errno -shared -fPIC -fvisibility=hidden -w")


@functools.cache
def load() -> str | None:
    """Registers the kernel with XLA. Returns None, or why that failed, which it also says once."""
    try:
        library = _open()
    except (OSError, subprocess.SubprocessError) as error:
        reason = f"the kernel could not be built: {error}"
        warnings.warn(f"jaxbcs runs on XLA, several times slower, since {reason}", stacklevel=2)
        return reason
    library.jaxbcs_set_threads(available_cores())
    for name in TARGETS:
        jax.ffi.register_ffi_target(
            f"jaxbcs_{name}", jax.ffi.pycapsule(library[f"jaxbcs_{name}"]), platform="cpu"
        )
    return None


def available_cores() -> int:
    """Returns how many threads to use: the least of the affinity, the cgroup quota and OMP_NUM_THREADS."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    if (asked := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        limits.append(int(asked))
    quota, _, period = system_file("/sys/fs/cgroup/cpu.max").partition(" ")
    if quota.isdecimal():
        limits.append(math.ceil(int(quota) / int(period)))
    return max(min(limits), 1)


def _open() -> ctypes.CDLL:
    """Loads the cache's library, or builds one. Its name is digests of the build, the compiler and itself."""
    cpu, compiler = processor(), _compiler()
    tuning = [] if not cpu else ["-march=native" if platform.machine() == "x86_64" else "-mcpu=native"]
    flags = [*FLAGS, *(shlex.split(os.environ.get("JAXBCS_CXXFLAGS", "")) or tuning)]
    sources = [file.read_bytes() for file in sorted(SOURCE.iterdir())]
    system = cpu, platform.machine(), os.confstr("CS_GNU_LIBC_VERSION") if cpu else ""
    name = digest(repr((sources, flags, system, jaxlib.__version__)).encode())
    if compiler:  # with none, as on a cluster's nodes, any compiler's build will do
        name += "-" + digest(repr(compiler).encode() + _run([*compiler, "--version"]).stdout)
    try:
        folder = private_folder("kernel")
        for path in folder.glob(f"{name}-*.so"):
            if path.stem.endswith(digest(path.read_bytes())):  # loading a damaged one kills the process
                return ctypes.CDLL(str(path))
        return _compile(compiler, flags, folder, name)
    except OSError:  # no cache to trust, to write to or to run from: build for this process alone
        with tempfile.TemporaryDirectory() as scratch:
            return _compile(compiler, flags, Path(scratch), name)


def _compile(compiler: list[str], flags: list[str], folder: Path, name: str) -> ctypes.CDLL:
    if not compiler:
        raise FileNotFoundError("no C++ compiler was found (install g++ or clang++, or set CXX)")
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        output = Path(scratch, "kernel.so")
        done = _run([*compiler, *flags, "-I", jax.ffi.include_dir(), SOURCE / "kernel.cc", "-o", output])
        if done.returncode:
            errors = [line for line in done.stderr.decode(errors="replace").splitlines() if "error" in line]
            cause = errors[0] if errors else done.returncode
            raise subprocess.SubprocessError(f"{compiler[0]} failed ({cause}); it needs C++17")
        target = output.replace(folder / f"{name}-{digest(output.read_bytes())}.so")  # processes may race
    return ctypes.CDLL(str(target))


def _compiler() -> list[str]:
    """Returns the command, which is empty if there is none."""
    names = [os.environ["CXX"]] if os.environ.get("CXX") else ["c++", "g++", "clang++"]
    return next((words for words in map(shlex.split, names) if words and shutil.which(words[0])), [])


def _run(command: list[Any]) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(command, capture_output=True, timeout=600, env=os.environ | {"LC_ALL": "C"})
