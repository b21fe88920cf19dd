"""`auto` on noisy samples, against the best of a grid over sparsity and nu that sees the clean image."""

from functools import partial
from itertools import product

import numpy as np

from experiments.cases import Case, suite
from experiments.notebook import Notebook

NOISE = (0.02, 0.05, 0.1)  # the standard deviation of a complex sample; the image's peak is 1
SPARSITIES = (0.03, 0.05, 0.08, 0.12, 0.18, 0.27)
NUS = (4, 12, 36, 110, 360, 1e4)


def run(notebook: Notebook) -> None:
    """Adds seeded noise to the measured samples."""
    grid = list(product(SPARSITIES, NUS))[:: 20 if notebook.quick else 1]
    rows = [
        {
            "case": name,
            "noise": str(level),
            **notebook.measure(f"noise {name} {level}", partial(_compare, case, level, grid)),
        }
        for name, case in suite(notebook.quick).items()
        for level in NOISE
    ]
    notebook.table("noise", rows)


def _compare(case: Case, level: float, grid: list[tuple[float, float]]) -> dict[str, float]:
    noise = np.random.default_rng(0).normal(0, level / np.sqrt(2), (*case.kspace.shape, 2)) @ [1, 1j]
    noisy = case._replace(kspace=(case.kspace + case.mask * noise).astype(np.complex64))
    auto = case.psnr(noisy.reconstruct().image)
    best = max(case.psnr(noisy.reconstruct(sparsity=sparsity, nu=nu).image) for sparsity, nu in grid)
    return {"auto": auto, "best of the grid": best, "difference": auto - best}
