"""Compiling the kernel on first use, for this very CPU and jaxlib, and loading it."""

import ctypes
import functools
import hashlib
import math
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import jax
import jaxlib

from jaxbcs._cache import private_folder

SOURCE = Path(__file__).parent / "source"
TARGETS = (
    *("keep_above", "keep_largest", "cluster", "synthesize", "cross", "eigh", "fit_groups", "match"),
    *("convolve", "nufft", "nufft_adjoint", "toeplitz", "blur"),
)
FLAGS = (
    "-std=c++17",
    "-O2",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-shared",
    "-fPIC",
    "-fvisibility=hidden",
    "-w",
)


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
    quota, _, period = _read("/sys/fs/cgroup/cpu.max").partition(" ")
    if quota.isdecimal():
        limits.append(math.ceil(int(quota) / int(period)))
    return max(min(limits), 1)


def _open() -> ctypes.CDLL:
    cpu = _cpu()
    tuning = [] if not cpu else ["-march=native" if platform.machine() == "x86_64" else "-mcpu=native"]
    flags = [*FLAGS, *(shlex.split(os.environ.get("JAXBCS_CXXFLAGS", "")) or tuning)]
    sources = [file.read_bytes() for file in sorted(SOURCE.iterdir())]
    identity = (
        sources,
        flags,
        cpu,
        jaxlib.__version__,
        platform.machine(),
        os.confstr("CS_GNU_LIBC_VERSION") if cpu else "",
    )
    name = f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:24]}.so"
    try:
        folder = private_folder("kernel")
    except OSError:  # no cache to trust: build for this process alone
        with tempfile.TemporaryDirectory() as scratch:
            return _compile(flags, Path(scratch, name))
    try:
        return ctypes.CDLL(str(folder / name))
    except OSError:
        return _compile(flags, folder / name)


def _compile(flags: list[str], target: Path) -> ctypes.CDLL:
    found = next(filter(shutil.which, ("c++", "g++", "clang++")), "")
    compiler = shlex.split(os.environ.get("CXX") or found)
    if not compiler:
        raise FileNotFoundError("no C++ compiler was found (install g++ or clang++, or set CXX)")
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        output = Path(scratch, target.name)
        command = [
            *compiler,
            *flags,
            "-I",
            jax.ffi.include_dir(),
            str(SOURCE / "kernel.cc"),
            "-o",
            str(output),
        ]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=600)
        if done.returncode:
            errors = [line for line in done.stderr.splitlines() if "error" in line]
            raise OSError(
                f"{compiler[0]} failed ({errors[0] if errors else done.returncode}); it needs C++17"
            )
        output.replace(target)  # atomic, so that processes may race
    return ctypes.CDLL(str(target))


def _cpu() -> str:
    """Describes the CPU's instruction set. Where it cannot, the kernel is built for any CPU."""
    fields = ("flags", "Features", "model name", "CPU part")
    return "\n".join(
        sorted({line for line in _read("/proc/cpuinfo").splitlines() if line.startswith(fields)})
    )


def _read(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""
