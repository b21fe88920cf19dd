"""Redraws the tutorials' pictures, by running their pages: `python -m experiments.tutorial`."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"
TUTORIALS = SCANNER_TUTORIAL, OPERATOR_TUTORIAL = DOCS / "tutorial-scanner.md", DOCS / "tutorial-operator.md"
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run_examples(page: Path, folder: Path) -> dict[str, Any]:
    """Runs a page's Python blocks as one script in this folder, and returns its variables."""
    variables: dict[str, Any] = {"__name__": "__main__"}
    script = compile("\n".join(EXAMPLE.findall(page.read_text())), str(page), "exec")
    with chdir(folder):
        exec(script, variables)
    return variables


def redraw(page: Path) -> None:
    """Puts the pictures that a page draws beside it, and leaves its other files behind."""
    with tempfile.TemporaryDirectory() as folder:
        run_examples(page, Path(folder))
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, page.parent)


if __name__ == "__main__":
    for tutorial in TUTORIALS:
        redraw(tutorial)
