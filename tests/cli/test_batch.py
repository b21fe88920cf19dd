import csv
import os
from pathlib import Path

import jax
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from jaxbcs import io
from tests.cli.test_recon import MASK, QUICK
from tests.io.samples import fft, phantom

RECON = f"recon scans -o out --no-report {QUICK}"
IMAGES = {"a": phantom(), "c": 1e-4 * np.array([phantom().T, 3 * phantom()])}


@pytest.fixture
def scans(jaxbcs, monkeypatch):
    """A folder of two scans with their references, and a note."""
    monkeypatch.setattr("jax.local_devices", lambda: jax.devices()[:1])
    os.mkdir("scans")
    for name, image in IMAGES.items():
        axes = "slice,y,x" if image.ndim == 3 else "y,x"
        np.savez(f"scans/{name}.npz", kspace=fft(image) * MASK, axes=axes, reference=image)
    Path("scans/notes.txt").write_text("two volunteers")


def table():
    with open("out/scores.csv", encoding="utf-8") as file:
        return {row.pop("file"): row for row in csv.DictReader(file)}


def dates():
    return {path.name: path.stat().st_mtime_ns for path in Path("out").glob("*.npz")}


def test_a_bad_file_is_reported_and_the_rest_are_scored_as_fastmri_scores(jaxbcs, scans):
    Path("scans/b.h5").write_bytes(b"\x89HDF, cut short")
    run = jaxbcs(RECON)
    assert run.status == 1 and "notes.txt" in run.out
    assert [line.split(": ")[2] for line in run.err.splitlines()] == ["scans/b.h5", "1 of 3 inputs failed"]
    rows, expected = table(), {}
    assert list(rows) == ["scans/a.npz", "scans/b.h5", "scans/c.npz", "mean"]
    assert rows["scans/b.h5"]["status"].startswith("failed: ") and not rows["scans/b.h5"]["PSNR"]
    for name, image in IMAGES.items():
        truth, ours = (abs(each).reshape(-1, 32, 32) for each in (image, io.read_image(f"out/{name}.npz")))
        expected[f"scans/{name}.npz"] = (
            peak_signal_noise_ratio(truth, ours, data_range=truth.max()),
            structural_similarity(truth, ours, data_range=truth.max(), channel_axis=0),
            np.linalg.norm(truth - ours) ** 2 / np.linalg.norm(truth) ** 2,
        )
    expected["mean"] = np.mean(list(expected.values()), axis=0)
    for name, scores in expected.items():
        assert [float(rows[name][score]) for score in ("PSNR", "SSIM", "NMSE")] == pytest.approx(scores, 1e-4)


def test_only_what_is_unfinished_or_out_of_date_is_made_again(jaxbcs, scans):
    def remade(command):
        before = dates()
        assert jaxbcs(command).status == 0
        return {name[0] for name, date in dates().items() if date != before.get(name)}

    assert remade(RECON) == {"a", "c"}
    first = table()
    assert (remade(RECON), table()) == (set(), first)
    Path("out/a.npz").write_bytes(b"cut short")
    assert remade(RECON) == {"a"}
    os.utime("scans/c.npz", (0, 0))
    assert (remade(RECON), table()) == ({"c"}, first)
    assert remade(f"{RECON} --nu 100") == {"a", "c"}


def test_another_scan_of_the_same_size_compiles_nothing(jaxbcs, scans, caplog):
    jaxbcs(RECON)
    np.savez("scans/b.npz", kspace=fft(phantom().T) * MASK.T, reference=phantom().T)
    with jax.log_compiles():
        assert jaxbcs(RECON).status == 0
        jax.jit(lambda x: x + 1)(0)
    assert (caplog.text.count("Compiling"), len(dates())) == (1, 3)


def test_each_input_finds_its_own_reference_in_a_folder(jaxbcs):
    for folder in ("under", "truth"):
        os.mkdir(folder)
    for name, image in {"a": phantom(), "a.1": 5 * phantom().T, "b": phantom()}.items():
        np.save(f"under/{name}.npy", fft(image) * MASK)
        io.write(f"truth/{name}.cfl".replace("b.cfl", "other.cfl"), image)
    run = jaxbcs(f"recon under --reference truth -o out --format nii.gz --no-report {QUICK}")
    assert "under/b.npy: --reference: truth needs one file named b.*" in run.err
    assert all(float(table()[f"under/{name}.npy"]["PSNR"]) > 25 for name in ("a", "a.1"))
    assert io.read_image("out/a.1.nii.gz").max() == pytest.approx(5, rel=0.2)


def test_pairs_and_series_are_one_input_and_namesakes_stay_apart(jaxbcs):
    for folder in ("one", "two"):
        os.mkdir(folder)
    images = {"one/a.cfl": phantom(), "one/a.npy": 2 * phantom(), "two/a.npy": 3 * phantom()}
    for name, image in (images | {"two/stack.dcm": np.array([phantom()] * 4)}).items():
        io.write(name, image)
    assert jaxbcs("simulate one two -o out").status == 0
    peaks = {str(path): abs(np.load(path)["reference"]).max() for path in Path("out").glob("[!.]*/*")}
    expected = {"one/a.cfl": 1, "one/a.npy": 2, "two/a": 3, "two/stack": 1}
    assert peaks == pytest.approx({f"out/{name}.npz": peak for name, peak in expected.items()}, rel=0.02)
    assert jaxbcs("simulate two/stack.dcm -o stack.npz").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("scans -o out.npz", "names one file"),
        ("scans -o scans", "holds the inputs"),
        ("scans -o out --report out.png", "--report names one file"),
        ("scans -o full.npy/out", "full.npy/out"),
        ("empty -o out", "holds no scan"),
    ],
)
def test_a_mistake_stops_the_whole_run_at_once(jaxbcs, scans, arguments, message):
    os.mkdir("empty")
    before = set(Path().rglob("*"))
    run = jaxbcs(f"recon {arguments}")
    assert (run.status, run.err.count("\n"), set(Path().rglob("*"))) == (1, 1, before)
    assert message in run.err


def test_dicom_files_that_are_each_a_series_are_many_inputs(jaxbcs):
    os.mkdir("scans")
    for name in "ab":
        io.write(f"scans/{name}.dcm", phantom())
    assert (jaxbcs("simulate scans -o out").status, set(dates())) == (0, {"a.npz", "b.npz"})
