"""A stand-in for torch, which is too large to install for a few tests."""

import ml_dtypes
import numpy as np


class Tensor:
    """Like torch's, it refuses NumPy while it has a gradient, a pending conjugation or a type of its own."""

    def __init__(self, values, requires_grad=False, *, pending=False):
        self._values, self._gradient, self._pending = np.asarray(values), requires_grad, pending
        self.shape, self.ndim = self._values.shape, self._values.ndim

    def __array__(self, dtype=None, copy=None):
        if self._gradient or self._pending or self._values.dtype == ml_dtypes.bfloat16:
            raise RuntimeError("can't call numpy() on this tensor")
        return np.asarray(self._values, dtype)

    def conj(self):
        return Tensor(self._values.conj(), self._gradient, pending=self.is_complex())

    def detach(self):
        return Tensor(self._values, pending=self._pending)

    def resolve_conj(self):
        return Tensor(self._values, self._gradient)

    def cpu(self):
        return self

    to_dense = resolve_neg = cpu

    def bfloat16(self):
        return Tensor(self._values.astype(ml_dtypes.bfloat16), self._gradient)

    def float(self):
        return Tensor(self._values.astype(np.float32), self._gradient)

    def is_complex(self):
        return np.iscomplexobj(self._values)

    def is_floating_point(self):
        return "float" in self._values.dtype.name

    def element_size(self):
        return self._values.itemsize
