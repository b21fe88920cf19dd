"""Disks that fill up, and names that are not plain."""

import os
import sys
from contextlib import contextmanager
from io import BytesIO, TextIOWrapper
from pathlib import Path

import numpy as np
import pytest

from jaxbcs import io
from jaxbcs.io.suffixes import SUFFIXES
from tests.cli.test_recon import QUICK
from tests.io.samples import random

resource = pytest.importorskip("resource")


@contextmanager
def room_for(size):
    """Lets no file grow beyond so many bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_write_that_fails_at_any_point_names_the_file_and_keeps_the_old_one(tmp_path, suffix):
    path, image = tmp_path / f"a{suffix}", random(2, 33, 35)
    io.write(path, image)
    old = contents(tmp_path)
    whole = max(map(len, old.values()))
    for size in (0, whole // 2, whole - 40):
        with pytest.raises(OSError, match="File too large") as failure, room_for(size):
            io.write(path, image)
        assert (failure.value.filename, contents(tmp_path)) == (str(path), old)


def test_the_command_says_so_in_one_line(jaxbcs):
    with room_for(1000):
        run = jaxbcs("simulate image.npy -o scan.h5")
    assert (run.status, run.err) == (1, "jaxbcs: error: scan.h5: it was not written: File too large\n")


def test_a_name_may_be_nearly_as_long_as_the_system_allows(tmp_path):
    io.write(path := tmp_path / f"{'n' * 246}.npy", np.eye(3))
    np.testing.assert_array_equal(np.load(path), np.eye(3))


@pytest.mark.filterwarnings("error:Glyph")
def test_no_name_costs_the_image_the_report_or_the_table(jaxbcs, monkeypatch):
    name = os.fsdecode(b"gr\xfcn-") + "żółty-扫描"
    os.rename("full.npy", f"{name}.npy")
    monkeypatch.setattr(sys, "stdout", terminal := TextIOWrapper(BytesIO(), "cp1252"))
    assert jaxbcs(f"recon {name}.npy --reference image.npy -o out --format h5 {QUICK}").status == 0
    assert {*os.listdir("out")} >= {f"{name}.h5", f"{name}-report.png"}
    assert "gr\\xfcn-żółty-扫描.npy" in Path("out/scores.csv").read_text("utf-8")
    assert "gr\\xfcn-\\u017có" in terminal.buffer.getvalue().decode("cp1252")
