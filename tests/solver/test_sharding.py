import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxbcs
from jaxbcs import _sharding


def run_all(devices, *arguments):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
    options = {"env": environment, "cwd": Path(__file__).parents[2], "text": True}
    command = [sys.executable, "-m", "tests.solver.on_devices"]
    processes = [
        subprocess.Popen([*command, *words], stdout=subprocess.PIPE, **options) for words in arguments
    ]
    try:
        assert all("agreed" in process.communicate(timeout=400)[0] for process in processes)
    finally:
        for process in processes:
            process.kill()


def test_four_devices_give_the_result_of_one():
    run_all(4, [])


def test_two_processes_on_loopback_give_the_result_of_one():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    run_all(2, [address, "0"], [address, "1"])


@pytest.mark.quick
def test_a_batch_on_a_cpu_runs_only_the_branch_of_each_problem():
    ran = []

    @_sharding.per_problem
    def halve_if_even(n):
        def halve():
            jax.debug.callback(lambda n: ran.append(int(n)), n)
            return n // 2

        return jax.lax.cond(n % 2 == 0, halve, lambda: n)

    halved = jax.vmap(jax.vmap(halve_if_even), 1, 1)(np.array([[1, 2], [4, 7]]))
    jax.effects_barrier()
    assert halved.tolist() == [[1, 1], [2, 7]] and sorted(ran) == [2, 4]


def test_the_memory_of_a_batch_on_an_accelerator_is_bounded(monkeypatch, quick_compile):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(_sharding, "PIXELS_AT_ONCE", 2 * 40 * 41)
    op, alg = jaxbcs.Mask(np.tri(40, 41, dtype=bool)), jaxbcs.A4(0.1, patch=(4, 4))

    def temporaries(slices):
        run = jax.jit(lambda y: jaxbcs.solve_slices(alg, op, y, 1)[0].x)
        return run.lower(np.zeros((slices, 40, 41), "float32")).compile().memory_analysis().temp_size_in_bytes

    assert temporaries(32) < 2 * temporaries(4)
