"""The Python examples in the README and the docs run, and the docs' links and API list are whole."""

import re
from pathlib import Path

import pytest

import jaxbcs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.usefixtures("quick_compile")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(EXAMPLE.findall(page.read_text())), str(page), "exec"), {"__name__": "__main__"})


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    ]
    assert links and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_every_public_name_is_documented():
    text = (ROOT / "docs/api.md").read_text()
    assert not [name for name in jaxbcs.__all__ if not re.search(rf"`{name}\b", text)]
