"""Redraws the pictures of the tutorials and the gallery, by running their pages: `make docs`."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"
ILLUSTRATED = [DOCS / name for name in ("tutorial-scanner.md", "tutorial-operator.md", "gallery.md")]
SCANNER_TUTORIAL, OPERATOR_TUTORIAL, GALLERY = ILLUSTRATED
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
    for illustrated in ILLUSTRATED:
        redraw(illustrated)
