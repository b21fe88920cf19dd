import ast
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "jaxbcs"
LAYERS = ["cli", "plot", "io", "mri", "tuning", "solver", "priors", "patches", "metrics", "operators"]


def test_imports_run_one_way():
    upwards = [
        (str(path), node.module)
        for rank, layer in enumerate(LAYERS)
        for path in [*PACKAGE.glob(f"{layer}/*.py"), *PACKAGE.glob(f"{layer}.py")]
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom)
        and node.module.startswith(tuple(f"jaxbcs.{up}" for up in LAYERS[:rank]))
    ]
    assert not upwards


def test_importing_is_light_and_changes_no_setting():
    script = (
        "import sys, jax; before = dict(jax.config.values); import jaxbcs\n"
        "assert before.items() <= jax.config.values.items()\n"
        "assert not {'scipy', 'matplotlib', 'h5py', 'optax'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
