"""Other libraries' arrays, without importing those libraries."""

from typing import Any

import numpy as np


def to_numpy(array: Any) -> np.ndarray:
    """Returns a NumPy array, also for a torch tensor, a sparse matrix or a masked array."""
    if hasattr(array, "resolve_conj"):
        array = array.detach().cpu().to_dense().resolve_conj().resolve_neg()
        if array.is_complex() and array.element_size() < 8:  # NumPy lacks torch's half precisions
            array = array.cfloat()
        elif array.is_floating_point() and array.element_size() < 4:
            array = array.float()
    elif hasattr(array, "toarray"):
        array = array.toarray()
    return np.asarray(np.ma.filled(array, 0) if isinstance(array, np.ma.MaskedArray) else array)
