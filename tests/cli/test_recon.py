import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import PIL.Image
import pytest

import jaxbcs as library
from jaxbcs import io
from jaxbcs.cli import solving
from jaxbcs.mri.verification import FAILED
from jaxbcs.tuning import watched
from jaxbcs.tuning.arguments import PRESETS
from tests.io.samples import fft, header, phantom, readouts, write_fastmri, write_ismrmrd

QUICK = "--preset paper --iterations 10 --patch 4"
MASK = library.sampling.variable_density((32, 32), 2.5)


def decibels(printed):
    return [float(number) for number in re.findall(r"PSNR (\S+) dB", printed)]


def test_the_daily_loop(jaxbcs):
    assert jaxbcs("simulate image.npy -R 2.5 -o scan.npz").status == 0
    run = jaxbcs(f"recon scan.npz -o out.npz {QUICK}")
    assert (run.status, run.err) == (0, "")
    before, after = decibels(run.out)
    error = abs(io.read_image("out.npz")) - abs(phantom())
    assert after == pytest.approx(20 * np.log10(abs(phantom()).max() / np.sqrt(np.mean(error**2))), abs=0.01)
    assert after > before + 1
    assert "backend" in run.out
    assert PIL.Image.open("out-report.png").size == (1280, 880)
    assert "preset paper" in jaxbcs("info out.npz").out


def test_every_way_to_give_a_mask_and_a_reference_agrees_with_the_library(jaxbcs):
    np.save("mask.npy", MASK)
    np.save("under.npy", fft(phantom()) * MASK)
    expected = library.reconstruct(fft(phantom()), MASK, preset="paper", iterations=10, patch=4).image
    scores = []
    for arguments in (
        "full.npy --mask mask.npy --reference image.npy",
        "under.npy --reference full.npy",
        "image.npy --mask mask.npy",
    ):
        scores.append(decibels(jaxbcs(f"recon {arguments} -o out.npy --no-report {QUICK}").out)[1])
        np.testing.assert_allclose(np.load("out.npy"), expected, atol=1e-3)
    assert np.ptp(scores) < 0.05
    assert not list(Path().glob("*.png"))


def test_a_saved_transform_starts_another_run(jaxbcs, monkeypatch):
    jaxbcs(f"recon full.npy -o first.mat --no-report {QUICK}")
    calls = spy(monkeypatch)
    assert jaxbcs(f"recon full.npy -o second.npy --transform first.mat --no-report {QUICK}").status == 0
    np.testing.assert_array_equal(calls[0][3].transform, io.load_result("first.mat").transform)


def spy(monkeypatch, change=lambda solution, count: solution):
    """Records the problems that are solved, and lets a test change their solutions."""
    calls, original = [], watched.solve

    def solve(*problem):
        calls.append(problem)
        return change(original(*problem), len(calls))

    monkeypatch.setattr(watched, "solve", solve)
    return calls


def second_has(status):
    """The middle slice is solved first, so the second is slice 0."""
    return lambda solution, count: (
        solution._replace(fit=replace(solution.fit, status=status)) if count == 2 else solution
    )


@pytest.fixture
def slices(jaxbcs, monkeypatch):
    """Four slices of growing brightness, on one device."""
    monkeypatch.setattr("jax.local_devices", lambda: jax.devices()[:1])
    images = np.arange(1, 5)[:, None, None] * phantom()
    np.savez("slices.npz", kspace=fft(images) * MASK, axes="slice,y,x", reference=images)
    return f"recon slices.npz -o out.npz --no-report {QUICK}"


def interrupt_third(solution, count):
    if count == 3:
        raise KeyboardInterrupt
    return solution


def test_an_interrupted_run_resumes(jaxbcs, slices, monkeypatch):
    calls = spy(monkeypatch, interrupt_third)
    assert jaxbcs(slices).status == 130
    assert not Path("out.npz").exists()
    assert "out.npz.partial holds 2 of the slices" in jaxbcs(slices).out
    assert len(calls) == 5
    resumed = io.load_result("out.npz")
    assert (len(resumed.fits), Path("out.npz.partial").exists()) == (4, False)
    jaxbcs(slices)
    np.testing.assert_array_equal(resumed.image, io.read_image("out.npz"))


def test_slices_from_other_settings_are_neither_used_nor_lost(jaxbcs, slices, monkeypatch):
    calls = spy(monkeypatch, interrupt_third)
    jaxbcs(slices)
    assert "resuming" not in jaxbcs(f"{slices} --nu 100").out
    assert (len(calls), len(list(Path("out.npz.partial").iterdir()))) == (7, 2)


def test_slices_of_other_data_or_in_damaged_files_are_solved_again(jaxbcs, slices, monkeypatch):
    calls = spy(monkeypatch, interrupt_third)
    jaxbcs(slices)
    arrays = dict(np.load("slices.npz"))
    arrays["kspace"][3, 16, 16] += 1
    np.savez("other.npz", **arrays)
    assert "resuming" not in jaxbcs(slices.replace("slices", "other")).out
    next(Path("out.npz.partial").iterdir()).write_bytes(b"PK\x03\x04")
    assert (jaxbcs(slices).status, len(calls)) == (0, 3 + 4 + 3)


def test_the_presets_are_those_of_the_library():
    assert solving.PRESETS == PRESETS


def test_joint_slices_are_one_problem(jaxbcs, slices):
    assert jaxbcs(f"{slices} --joint").status == 0
    result = io.load_result("out.npz")
    assert (len(result.fits), result.image.shape) == (1, (4, 32, 32))


def test_a_failed_slice_fails_the_run_and_keeps_the_others(jaxbcs, slices, monkeypatch):
    spy(monkeypatch, second_has(FAILED))
    run = jaxbcs(slices)
    assert (run.status, Path("out.npz").exists()) == (1, False)
    assert f"failed for slice 0: {FAILED}; the other slices are in out.npz.partial" in run.err
    assert len(list(Path("out.npz.partial").iterdir())) == 3


@pytest.mark.filterwarnings("always:.*the maps are off")
def test_a_doubt_is_a_warning_and_the_image_is_written(jaxbcs, slices, monkeypatch):
    spy(monkeypatch, second_has("the maps are off"))
    run = jaxbcs(slices)
    assert (run.status, io.load_result("out.npz").fits[0].status) == (0, "the maps are off")
    assert re.fullmatch(r"jaxbcs: warning: .*the maps are off\n", run.err)
    lines = re.findall(r"^slice \d.*", run.out, re.MULTILINE)
    assert len(lines) == 4 and max(map(len, lines)) < 100


def test_the_phase_goes_beside_the_magnitude(jaxbcs):
    assert jaxbcs(f"recon full.npy -o out.nii --phase --no-report {QUICK}").status == 0
    image = io.read_image("out.nii") * np.exp(1j * io.read_image("out_part-phase.nii"))
    np.testing.assert_allclose(image.squeeze(), phantom(), atol=0.01)


def test_saved_maps_give_another_scan_the_same_phase(jaxbcs):
    y, x = np.indices((32, 32)) / 32
    kspace = fft(phantom() * np.array([1 + x + 1j * y, 2 - x, 1j + y]))
    np.save("first.npy", kspace)
    np.save("second.npy", kspace * np.exp(0.5j))
    assert jaxbcs(f"recon first.npy -o first.npz --save-maps maps.cfl --no-report {QUICK}").status == 0
    assert jaxbcs(f"recon second.npy -o second.npz --maps maps.cfl --no-report {QUICK}").status == 0
    first, second = io.read_image("first.npz"), io.read_image("second.npz")
    assert np.linalg.norm(second - first * np.exp(0.5j)) < 0.02 * np.linalg.norm(first)
    jaxbcs(f"recon first.npy -o plain.npz --no-report {QUICK}")
    assert io.load_result("plain.npz").maps is None


@pytest.mark.parametrize(("flag", "problems"), [("", 2), ("--no-joint", 4)])
def test_echoes_and_slices_come_out_apart(jaxbcs, flag, problems):
    gains = np.array([[1, 2], [3, 4]])
    records = []
    for echo, index in np.ndindex(2, 2):
        records += readouts(gains[echo, index] * fft(phantom(32, 64)), contrast=echo, slice=index)
    write_ismrmrd("scan.mrd", header((64, 32, 1), (32, 32, 1)), records)
    run = jaxbcs(f"recon scan.mrd -o out.npy {flag} {QUICK}")
    assert (run.status, run.out.count("\nslice ")) == (0, problems)
    np.testing.assert_allclose(
        np.load("out.npy"), gains[..., None, None] * phantom(32, 64)[:, 16:48], atol=0.01
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.npy -o out.npy", "absent.npy: No such file"),
        ("empty.h5 -o out.npy", "empty.h5: it is empty"),
        ("image.npy -o out.npy", "holds an image, not k-space"),
        ("full.npy -o out.jpg", "the extension must be one of"),
        ("full.npy -o absent/out.npy", "cannot be written"),
        ("full.npy -o out.npy --report absent/out.png", "cannot be written"),
        ("full.npy -o out.png --report out.png", "both the output and the report"),
        ("full.npy -o out.png --phase", "no room for the phase"),
        ("full.npy -o out.npy --save-maps maps.npz", "one coil needs no maps"),
        ("full.npy -o out.npy --maps image.npy --save-maps maps.npz", "maps are given"),
        ("full.npy -o out.npy --save-maps maps.png", "the extension must be one of"),
        ("full.npy -o out.npz --save-maps out.npz", "both the output and the maps"),
        ("full.npy -o full.npy", "inputs are never overwritten"),
        ("full.npy -o link.npy", "inputs are never overwritten"),
        ("full.npy -o image.npy --reference image.npy", "inputs are never overwritten"),
        ("pair -o pair.cfl", "inputs are never overwritten"),
        ("full.npy -o out.npy --mask image.npy", "mask must hold only 0 and 1"),
        ("full.npy -o out.npy --mask absent.npy", "absent.npy"),
        ("full.npy -o out.npy --reference pair.cfl", "reference has shape"),
        ("full.npy -o out.npy --axes coil,y,x", "axes has 3 names"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(jaxbcs, monkeypatch, arguments, message):
    Path("empty.h5").touch()
    Path("link.npy").symlink_to("full.npy")
    io.write("pair.cfl", phantom(20, 20))
    calls, files = spy(monkeypatch), {file: file.read_bytes() for file in Path().iterdir()}
    run = jaxbcs(f"recon {arguments}")
    assert (run.status, run.out, calls, run.err.count("\n")) == (1, "", [], 1)
    assert message in run.err
    assert files == {file: file.read_bytes() for file in Path().iterdir()}


@pytest.mark.parametrize(
    "option", ["sparsity 2", "patch 99", "iterations -1", f"iterations {10**20}", "transform nan.npy"]
)
def test_a_bad_setting_is_named(jaxbcs, option):
    np.save("nan.npy", np.diag([np.nan, *np.ones(35)]))
    run = jaxbcs(f"recon full.npy -o out.npy --preset paper --{option}")
    assert (run.status, run.err.count("\n")) == (1, 1)
    assert option.split()[0] in run.err


def test_a_plain_run_caches_privately_and_imports_no_format_library(tmp_path):
    np.savez(tmp_path / "scan.npz", kspace=fft(phantom()), mask=MASK)
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"JAXBCS_CACHE": str(tmp_path / "cache"), "JAXBCS_BACKEND": "xla"}
    command = f"-X importtime -m jaxbcs recon scan.npz -o out.npy --no-report {QUICK}".split()
    run = subprocess.run(
        [sys.executable, *command], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-500:]
    imported = set(re.findall(r"\| +(\w+)", run.stderr))
    assert "numpy" in imported
    assert not imported & {"h5py", "nibabel", "pydicom", "matplotlib", "PIL", "twixtools"}
    assert (tmp_path / "cache/xla").stat().st_mode & 0o777 == 0o700
    assert any((tmp_path / "cache/xla").iterdir())


def test_an_error_map_goes_beside_a_plain_array_and_a_choice_repeats_the_image(jaxbcs):
    np.savez("scan.npz", kspace=fft(phantom()), mask=MASK)
    assert jaxbcs("recon scan.npz -o first.npz --no-report").status == 0
    run = jaxbcs("recon scan.npz -o again.npy --choice first.npz --error-map")
    assert run.status == 0 and "search_iterations 0;" in run.out
    np.testing.assert_array_equal(np.load("again.npy"), io.load_result("first.npz").image)
    errors = np.load("again-error.npy")
    assert errors.shape == phantom().shape and (errors > 0).all() and Path("again-report.png").exists()


def test_the_demo_improves_on_zero_filling(jaxbcs):
    before, after = decibels(jaxbcs("demo --preset paper").out)
    assert after > before + 3
    assert Path("jaxbcs-demo.png").exists()


def test_a_fastmri_file_gives_a_scored_submission(jaxbcs):
    images = np.array([phantom(64, 36), 2 * phantom(64, 36)])
    target, xml = abs(images[:, 16:48, 2:34]), header((64, 36, 1), (32, 32, 1))
    write_fastmri("scan.h5", fft(images), xml, reconstruction_esc=target)
    assert decibels(jaxbcs(f"recon scan.h5 -o out.h5 {QUICK}").out)[1] > 50
    np.testing.assert_allclose(io.read_image("out.h5"), target, atol=0.01)
