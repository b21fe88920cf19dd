"""Redraws the pictures of the operator tutorial, by running the page: `python -m experiments.tutorial`."""

import re
from contextlib import chdir
from pathlib import Path
from typing import Any

TUTORIAL = Path(__file__).parents[1] / "docs/tutorial-operator.md"
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run_examples(page: Path, folder: Path) -> dict[str, Any]:
    """Runs a page's Python blocks as one script in this folder, and returns its variables."""
    variables: dict[str, Any] = {"__name__": "__main__"}
    script = compile("\n".join(EXAMPLE.findall(page.read_text())), str(page), "exec")
    with chdir(folder):
        exec(script, variables)
    return variables


if __name__ == "__main__":
    run_examples(TUTORIAL, TUTORIAL.parent)
