"""The memory that a process may use, and the cache of programs."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from jaxbcs import _cache, _memory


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
    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(_cache, "MOST_BYTES", 250)
    monkeypatch.setenv("JAXBCS_CACHE", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    folder = _cache.private_folder("xla")
    for name, (read, written) in {"favourite": (9, 1), "old": (2, 2), "new": (5, 5)}.items():
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (read, written))
    _cache.cache_compilations()
    assert {path.name for path in folder.iterdir()} == {"favourite", "new"}
    assert settings["jax_compilation_cache_dir"] == str(folder)


def test_a_damaged_program_is_compiled_again_in_silence(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXBCS_CACHE", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    script = "import jax, jaxbcs._cache as c; c.cache_compilations(); jax.lax.sin(1.0), jax.lax.cos(1.0)"
    subprocess.run([sys.executable, "-c", script], check=True)
    sound, damaged = sorted(tmp_path.glob("xla/*-cache"))
    written, size = sound.stat().st_mtime_ns, damaged.stat().st_size
    os.truncate(damaged, size // 2)
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], check=True)
    assert damaged.stat().st_size > 0.9 * size and sound.stat().st_mtime_ns == written
