import os
import socket
import subprocess
import sys
from pathlib import Path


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
