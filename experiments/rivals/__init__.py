"""Re-implementations of the four methods that the paper compares with. They are not their authors' code.

Each is `method(op, y, **settings) -> image`, for a 2-D image whose peak magnitude is near 1.
`QUICK[method]` holds settings with which it ends within seconds, at some cost in quality.
"""

from collections.abc import Callable
from typing import Any

from experiments.rivals.dlmri import dlmri
from experiments.rivals.pano import pano
from experiments.rivals.pbdws import pbdws
from experiments.rivals.sparse_mri import sparse_mri

QUICK: dict[Callable[..., Any], dict[str, int]] = {
    sparse_mri: {"iterations": 20},
    dlmri: {"iterations": 5, "learning_iterations": 2, "training_patches": 1000},
    pano: {"iterations": 10, "guides": 1, "radius": 5},
    pbdws: {"iterations": 10, "guides": 1, "levels": 1},
}

__all__ = ["QUICK", "dlmri", "pano", "pbdws", "sparse_mri"]
