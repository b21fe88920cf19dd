"""Runs the experiments. An interrupted run goes on where it stopped; delete its folder to start afresh."""

import argparse
from importlib import import_module
from pathlib import Path

import jax

from experiments.cases import data_folder
from experiments.notebook import Notebook

EXPERIMENTS = (
    "convergence",
    "comparison",
    "patch_cost",
    "pictures",
    "multi_slice",
    "ablation",
    "clinic",
    "series",
    "sweep",
    "error_map",
    "lesions",
    "learn_weights",
)
BENCHMARKS = ("bench", "commands")


def main() -> None:
    """Runs those that are named, or else all but the benchmarks."""
    parser = argparse.ArgumentParser("python -m experiments", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of: {', '.join(EXPERIMENTS + BENCHMARKS)}"
    )
    parser.add_argument("--quick", action="store_true", help="tiny images, only to check the code")
    parser.add_argument("--output", type=Path, default=Path("results"), help="default: results")
    options = parser.parse_args()
    if unknown := set(options.names) - {*EXPERIMENTS, *BENCHMARKS}:
        parser.error(f"there is no experiment {unknown.pop()}")
    real = data_folder(options.quick) is not None
    folder = options.output / ("scans" if real else "quick" if options.quick else "demo")
    pages = tuple(Path(__file__).parents[1] / page for page in ("docs/results.md", "README.md") if real)
    for name in options.names or EXPERIMENTS:
        import_module(f"experiments.{name}").run(Notebook(folder, options.quick, pages))
        jax.clear_caches()  # a process can hold only so many compiled programs
    print(f"tables and figures are in {folder}")


if __name__ == "__main__":
    main()
