import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxbcs

PACKAGE = Path(__file__).parents[1] / "jaxbcs"
LAYERS = ["cli", "plot", "io", "mri", "tuning", "solver", "priors", "patches", "metrics", "operators"]


def test_imports_run_one_way():
    upwards = [
        (str(path), node.module)
        for rank, layer in enumerate(LAYERS)
        for path in [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom)
        and node.module.startswith(tuple(f"jaxbcs.{up}" for up in LAYERS[:rank]))
    ]
    assert not upwards


def test_importing_is_light_and_changes_no_setting():
    script = (
        "import sys, jax; before = dict(jax.config.values); from jaxbcs import *\n"
        "assert before.items() <= jax.config.values.items()\n"
        "assert not {'scipy', 'matplotlib', 'h5py', 'optax'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_names_that_load_on_first_use_behave_as_ordinary_ones():
    script = (
        "import sys, jaxbcs\n"
        "assert 'jax' not in sys.modules\n"
        "assert {'reconstruct', 'io', 'sampling', '__all__'} <= set(dir(jaxbcs))\n"
        "assert 'read' in dir(jaxbcs.io) and 'write' in jaxbcs.io.__all__\n"
        "jaxbcs.sampling.random_lines, jaxbcs.io.demo_image, jaxbcs.patches.PatchGrid"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    with pytest.raises(AttributeError, match="'jaxbcs' has no attribute 'reconstuct'"):
        _ = jaxbcs.reconstuct


@pytest.mark.parametrize("command", ["", "info", "simulate"])
def test_help_does_not_wait_for_jax(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "jaxbcs", *command.split(), "--help"]
    shown = subprocess.run(arguments, check=True, capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in shown.stderr.splitlines()}
    assert f"usage: jaxbcs {command}" in shown.stdout
    assert "argparse" in imported and "jax" not in imported
