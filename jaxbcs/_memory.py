"""How much memory this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

MEMBERSHIP = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")


def memory(host_only: bool = False) -> float:
    """Returns the bytes of memory that a reconstruction may use, or infinity where that is unknown.

    That is the least of the machine's memory, the limits of the process's cgroup and of those around it,
    and, unless `host_only`, the memory of JAX's smallest accelerator.
    """
    return _host() if host_only else min(_host(), _accelerator())


@cache
def _host() -> float:
    limits = [math.inf]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files():
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(path.read_text()))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """Yields the files that may hold a limit. Slurm sets it on the job, some levels above the task."""
    groups = {"": "/", "memory": "/"}  # by controller: cgroup v2 names none
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        yield from (CGROUPS / controller / folder / file for folder in (own, *own.parents))


def _accelerator() -> float:
    if "jax" not in sys.modules:  # then no device is in use
        return math.inf
    statistics = (device.memory_stats() or {} for device in sys.modules["jax"].local_devices())
    return min(each.get("bytes_limit", math.inf) for each in statistics)
