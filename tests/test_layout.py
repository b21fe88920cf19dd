import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import jaxbcs

PACKAGE = Path(__file__).parents[1] / "jaxbcs"
LAYERS = [
    "cli",
    "plot",
    "io",
    "mri",
    "tuning",
    "solver",
    "priors",
    "data_terms",
    "patches",
    "metrics",
    "operators",
    "kernel",
]
ABOVE = {  # within a layer: what each sub-folder leaves to the files above it, or to its neighbours
    "operators/builtin": [
        "operators.wrappers",
        "operators.conversion",
        "operators.joined",
        "operators.stack",
    ],
    "operators/fft": ["operators.builtin", "operators.wrappers", "operators.algebra"],
    "operators/wrappers": ["operators.builtin", "operators.algebra"],
    "io/arrays": ["io.images", "io.scanners", "io.reading", "io.writing", "io.sources", "io.results"],
    "io/datasets": ["io.images", "io.reading", "io.writing", "io.sources", "io.results"],
    "io/images": ["io.scanners", "io.reading", "io.writing", "io.sources", "io.results"],
    "io/scanners": ["io.images", "io.reading", "io.writing", "io.sources", "io.results"],
    "mri/intake": ["mri.coils", "mri.encoding", "mri.stages", "mri.reconstruct", "tuning", "solver"],
    "mri/coils": ["mri.intake", "mri.encoding", "mri.stages", "mri.reconstruct", "tuning"],
}


def imports(place):
    """Yields each file in a folder or module of the package, with each full name that it imports."""
    paths = [*PACKAGE.glob(f"{place}/**/*.py"), *PACKAGE.glob(f"{place}.py")]
    assert paths, place
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path, f"{prefix}{alias.name}.") for alias in node.names)


def test_imports_run_one_way():
    above = {layer: LAYERS[:rank] for rank, layer in enumerate(LAYERS)} | ABOVE
    upwards = [
        (place, file, name)
        for place, forbidden in above.items()
        for file, name in imports(place)
        if name.startswith(tuple(f"jaxbcs.{up}." for up in forbidden))
    ]
    assert not upwards


def test_imports_form_no_circle():
    """Imports inside a function count too."""

    def module(path):
        return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")

    needs = {module(path): set() for path in PACKAGE.rglob("*.py")}
    for path, name in imports("."):
        if homes := [home for home in needs if name.startswith(f"{home}.")]:
            needs[module(path)].add(max(homes, key=len))
    assert "jaxbcs.operators.protocol" in needs["jaxbcs.operators.algebra"]
    graphlib.TopologicalSorter(needs).prepare()  # raises CycleError, which lists the circle


def test_every_folder_has_its_rank():
    folders = {path.parent.relative_to(PACKAGE).as_posix() for path in PACKAGE.glob("*/**/*.py")}
    assert folders <= {*LAYERS, *ABOVE}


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


@pytest.mark.parametrize("command", ["", "demo", "recon", "info", "simulate"])
def test_help_does_not_wait_for_jax(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "jaxbcs", *command.split(), "--help"]
    shown = subprocess.run(arguments, check=True, capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in shown.stderr.splitlines()}
    assert f"usage: jaxbcs {command}" in shown.stdout
    assert "argparse" in imported and "jax" not in imported
