"""SciPy's matrices as JAX arrays, so that their products need no call to the host."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Inexact, Int

from jaxbcs._algebra import matmul
from jaxbcs._pytree import Pytree, static
from jaxbcs.operators._arrays import like, nonzero

RUN = 8  # XLA fuses so many gathers into one pass, which then keeps up with SciPy


class _Rows(Pytree):
    """A sparse matrix, each of whose rows is cut into runs of equal length, the last padded with zeros."""

    values: Inexact[Array, "entry run"]
    columns: Int[Array, "entry run"]
    rows: Int[Array, " run"]
    height: int = static()

    def __init__(self, csr: Any):
        counts = np.diff(csr.indptr)
        length = min(RUN, counts.max())
        runs = -(-counts // length)
        place = np.arange(csr.nnz) + np.repeat((np.cumsum(runs) - runs) * length - csr.indptr[:-1], counts)
        values, columns = (np.zeros((length, runs.sum()), dtype) for dtype in (csr.dtype, np.int32))
        run, entry = np.divmod(place, length)
        values[entry, run], columns[entry, run] = csr.data, csr.indices
        rows = np.repeat(np.arange(len(runs), dtype=np.int32), runs)
        self._set(values=values, columns=columns, rows=rows, height=len(runs))

    @jax.jit
    def __matmul__(self, vector: Array) -> Array:
        read = (vector.at[at].get(mode="clip", wrap_negative_indices=False) for at in self.columns)
        runs = sum(values * each for values, each in zip(like(self.values, vector), read, strict=True))
        return jax.ops.segment_sum(runs, self.rows, self.height, indices_are_sorted=True)


class Matrix(Pytree):
    """A dense matrix, or a sparse one with its conjugate transpose, since gathering beats scattering."""

    direct: Any
    hermitian: _Rows | None = None

    def __call__(self, vector: Array, adjoint: bool) -> Array:
        if self.hermitian is not None:
            return (self.hermitian if adjoint else self.direct) @ vector
        dense = like(self.direct, vector)
        return matmul(vector.conj(), dense).conj() if adjoint else matmul(dense, vector)


def own_matrix(op: Any) -> Matrix | None:
    """Returns a copy of a sparse matrix, or of what `aslinearoperator` wrapped. Others have none."""
    matrix = op.A if type(op).__name__ == "MatrixLinearOperator" else op
    if isinstance(matrix, np.ndarray):
        return Matrix(np.array(nonzero("the matrix", matrix)))
    if not hasattr(matrix, "tocsr"):
        return None
    csr = matrix.tocsr()
    nonzero("the matrix", csr.data if csr.nnz else np.zeros(1))
    return Matrix(_Rows(csr), _Rows(csr.conj().T.tocsr()))
