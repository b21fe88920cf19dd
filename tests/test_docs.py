"""The Python examples in the README and the docs run, and the docs' links and API list are whole."""

import re
from pathlib import Path

import numpy as np
import pytest

import jaxbcs
from experiments import api_page
from experiments.tutorial import (
    EXAMPLE,
    GALLERY,
    ILLUSTRATED,
    OPERATOR_TUTORIAL,
    SCANNER_TUTORIAL,
    run_examples,
)
from jaxbcs.cli import main
from tests.dense import random

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.usefixtures("quick_compile")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page not in ILLUSTRATED and EXAMPLE.search(page.read_text())],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.usefixtures("quick_compile")
def test_the_scanner_tutorial_shows_what_it_says(tmp_path, capsys):
    page, text = run_examples(SCANNER_TUTORIAL, tmp_path), SCANNER_TUTORIAL.read_text()
    assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r"\]\((\S+\.png)\)", text))
    result, head = page["result"], page["head"]
    assert jaxbcs.psnr(result.image[0], head) > jaxbcs.psnr(result.zero_filled[0], head) + 5
    assert result.fits[0].status == "ok"
    assert result.settings["residual"] < 1.2 * result.settings["noise"]
    capsys.readouterr()
    main(["info", str(tmp_path / "scan.h5")])
    assert f"$ jaxbcs info scan.h5\n{capsys.readouterr().out}```" in text


@pytest.mark.usefixtures("quick_compile")
def test_the_tutorials_operators_match_their_matrices_and_pay(tmp_path):
    page = run_examples(OPERATOR_TUTORIAL, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"tutorial-spiral.png", "tutorial-t2.png"}
    assert page["spiral_scores"]["with the field map"] > page["spiral_scores"]["without it"] + 3
    assert page["t2_errors"]["in the subspace"] < 0.8 * page["t2_errors"]["without it"]

    rng, dft = (
        np.random.default_rng(0),
        np.fft.fftshift(np.fft.fft(np.fft.ifftshift(np.eye(4), 0), axis=0), 0) / 2,
    )
    masks, basis = rng.random((5, 4, 4)) < 0.5, random(rng, (5, 2), complex)
    pairs = [
        (page["subspace"](masks, basis), masks.reshape(-1, 1) * np.kron(basis, np.kron(dft, dft)), (2, 4, 4)),
        (page["corrected"], page["exact"], page["shape"]),
    ]
    for op, matrix, shape in pairs:
        x = random(rng, shape, complex).astype("complex64")
        y = op.forward(x)
        for ours, theirs in ((y, matrix @ x.ravel()), (op.adjoint(y), (np.ravel(y).conj() @ matrix).conj())):
            assert np.linalg.norm(ours.ravel() - theirs) < 1e-3 * np.linalg.norm(theirs)


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    ]
    assert links and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


@pytest.mark.usefixtures("quick_compile")
def test_the_gallery_draws_its_pictures_and_each_gains(tmp_path):
    scores = run_examples(GALLERY, tmp_path)["scores"]
    assert {path.name for path in tmp_path.iterdir()} == set(
        re.findall(r"gallery-\S+png(?=\))", GALLERY.read_text())
    )
    assert len(scores) == 8 and not {name for name, (before, after) in scores.items() if after < before + 2.5}


def test_the_api_page_has_every_public_name_and_is_current():
    listed = {name.split(".")[0] for names in api_page.SECTIONS.values() for name in names.split()}
    assert listed >= set(jaxbcs.__all__)
    assert api_page.PAGE.read_text() == api_page.page(), "run make docs"
