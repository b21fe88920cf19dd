"""The memory that a process may use, and the cache of programs."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from jaxbcs import _cache, _memory, _programs


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/slurm/job/task", {"slurm/job/memory.max": 5000, "slurm/job/task/memory.max": "max"}),
        ("0::/slurm/job", {"slurm/job/memory.max": 5000, "slurm/other/memory.max": 7, "memory.max": 6000}),
        ("3:cpu:/\n4:memory:/job/step\n0::/", {"memory/job/memory.limit_in_bytes": 5000}),
        ("4:memory:/docker/not-mounted-here", {"memory/memory.limit_in_bytes": 5000}),
    ],
)
def test_the_tightest_cgroup_around_the_process_counts(tmp_path, monkeypatch, membership, limits):
    for name, text in {"cgroup": membership, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(_memory, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(_memory, "_host", _memory._host.__wrapped__)
    assert _memory.memory() == 5000


def test_the_smallest_accelerator_counts_but_not_for_the_host(monkeypatch):
    devices = [SimpleNamespace(memory_stats=lambda size=size: {"bytes_limit": size}) for size in (900, 800)]
    monkeypatch.setattr(jax, "local_devices", lambda: devices)
    assert _memory.memory() == 800
    assert _memory.memory(host_only=True) > 1e8


def test_the_programs_used_longest_ago_leave_a_full_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(_programs, "MOST_BYTES", 250)
    monkeypatch.setattr(_programs, "_folder", None)  # which puts it back after the test
    monkeypatch.setenv("JAXBCS_CACHE", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    folder = _cache.private_folder("xla")
    for name, (read, written) in {"favourite": (9, 1), "old": (2, 2), "new": (5, 5)}.items():
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (read, written))
    _programs.keep_programs()
    assert {path.name for path in folder.iterdir()} == {"favourite", "new"}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's mappings")
def test_programs_are_unloaded_before_they_use_up_the_mappings():
    script = """
import jax, jaxbcs._programs as programs
count = lambda: len(open("/proc/self/maps").readlines())
sine = programs.program(lambda x: jax.numpy.sin(x).sum())
sine(1.0)
before = programs.MOST_MAPPINGS = count()
[sine(jax.numpy.ones(size)) for size in range(1, 20)]
crowded = count()
programs.make_room()
assert count() - before < (crowded - before) / 2, (before, crowded, count())
"""
    subprocess.run([sys.executable, "-c", script], check=True)


TWO_PROGRAMS = """
import jax, numpy as np
from jaxbcs._programs import keep_programs, program

@program
def root(matrix):
    print("traced root")
    return jax.numpy.linalg.cholesky(matrix)[0, 0]  # by LAPACK, which JAX loads only when it lowers a call

@program
def double(x):
    print("traced double")
    return 2 * x

keep_programs()
print(root(9 * np.eye(2, dtype="f")), double(1), double(1.5))
"""


@pytest.mark.quick
def test_a_kept_program_is_not_traced_again_unless_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXBCS_CACHE", str(tmp_path))
    monkeypatch.setenv("JAXBCS_BACKEND", "xla")
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)

    def run():
        command = [sys.executable, "-W", "error::UserWarning", "-c", TWO_PROGRAMS]
        return subprocess.check_output(command, text=True).splitlines()

    assert run() == ["traced root", "traced double", "traced double", "3.0 2 3.0"]
    for damaged in tmp_path.glob("xla/double-*"):
        os.truncate(damaged, damaged.stat().st_size // 2)
    assert run() == ["traced double", "traced double", "3.0 2 3.0"]
    assert run() == ["3.0 2 3.0"]
