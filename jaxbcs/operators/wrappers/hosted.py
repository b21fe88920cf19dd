"""Operators of SciPy, PyLops and SigPy, called on the host from within a compiled program."""

import threading
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Inexact

from jaxbcs._pytree import Pytree, static
from jaxbcs.operators._arrays import as_complex

_ONE_AT_A_TIME = threading.RLock()  # XLA may call from two threads, and operators keep scratch arrays


def is_sigpy(op: Any) -> bool:
    """Tells by its attributes, so that the library need not be imported."""
    return all(hasattr(op, name) for name in ("ishape", "oshape", "apply"))


@dataclass(frozen=True)
class _Library:
    """The library's operator on flat NumPy arrays. Two are equal if they hold the very same operator."""

    op: Any = field(compare=False)
    identity: int
    rows: int
    columns: int
    dtype: np.dtype | None  # SigPy's have none, and follow their input

    @property
    def keeps_real(self) -> bool:
        return self.dtype is not None and self.dtype.kind != "c"

    def __call__(self, vector: np.ndarray, adjoint: bool) -> np.ndarray:
        if self.keeps_real and np.iscomplexobj(vector):  # it might drop the imaginary part
            return self(vector.real, adjoint) + 1j * self(vector.imag, adjoint)
        vector = np.array(vector, self.dtype)  # a copy, which the operator may write to
        with _ONE_AT_A_TIME:
            if is_sigpy(self.op):
                op = self.op.H if adjoint else self.op
                return np.ravel(op.apply(vector.reshape(op.ishape)))
            if adjoint or getattr(self.op, "clinear", True) or vector.imag.any():
                return np.ravel(self.op.rmatvec(vector) if adjoint else self.op.matvec(vector))
            return np.ravel(self.op.matvec(vector.real))  # such as PyLops' real FFT


class Hosted(Pytree):
    """Products by another library. JAX can map and differentiate them by x, but not by its arrays.

    Attributes:
        only_real: Whether the library's adjoint gives real images from complex measurements.
    """

    library: _Library = static()
    only_real: bool = static()

    def __init__(self, op: Any, rows: int, columns: int):
        dtype = None if is_sigpy(op) else np.result_type(getattr(op, "dtype", complex), np.float32)
        self._set(library=_Library(op, id(op), rows, columns, dtype))
        self._set(only_real=_try_out(self.library))

    def __call__(self, vector: Array, adjoint: bool) -> Array:
        return _product(vector if self.library.keeps_real else as_complex(vector), self.library, adjoint)


def _try_out(library: _Library) -> bool:
    """Applies the operator both ways, here where an error can be read. Tells if its images must be real."""
    rng, name = np.random.default_rng(0), type(library.op).__name__

    def random(size: int, real: bool) -> np.ndarray:
        return rng.standard_normal(size) + (0 if real else 1j * rng.standard_normal(size))

    y = random(library.rows, library.keeps_real)
    try:
        back = library(y, adjoint=True)
    except NotImplementedError as error:
        raise ValueError(f"this {name} has no adjoint: give it an rmatvec") from error
    real = not np.iscomplexobj(back)
    x = random(library.columns, real or library.keeps_real).astype(float if library.keeps_real else complex)
    mapped = library(x, adjoint=False)
    if library.keeps_real and (np.iscomplexobj(mapped) or not real):
        raise ValueError(
            f"this {name} gives complex numbers, but its dtype is {library.dtype}: make it complex"
        )
    if not abs(np.vdot(mapped, y).real - np.vdot(x, back).real) <= 0.01 * np.linalg.norm(mapped):
        warnings.warn(
            f"the adjoint of this {name} does not match it, so the image may be wrong. Look for a missing "
            "conjugate or scale factor, or for a part whose dtype is real",
            stacklevel=6,
        )
    return real and not library.keeps_real


# A primitive of our own, since `jax.pure_callback` has no transpose, which conjugate gradients ask for. It
# also hands its callback JAX arrays, whose copying can wait for ever for the thread that waits for it.
_product_p = Primitive("jaxbcs_hosted")


@partial(jax.jit, static_argnums=(1, 2))
def _product(vectors: Inexact[Array, "*batch n"], library: _Library, adjoint: bool) -> Array:
    return _product_p.bind(vectors, library=library, adjoint=adjoint)


def _result(vectors: Any, *, library: _Library, adjoint: bool) -> Any:
    return vectors.update(shape=(*vectors.shape[:-1], library.columns if adjoint else library.rows))


def _on_host(vectors: Any, *, library: _Library, adjoint: bool) -> np.ndarray:
    vectors = np.asarray(vectors)
    results = [library(vector, adjoint) for vector in vectors.reshape(-1, vectors.shape[-1])]
    return np.array(results, vectors.dtype).reshape(*vectors.shape[:-1], -1)


def _lowered(context: Any, vectors: Any, **how: Any) -> Any:
    def callback(vectors: np.ndarray) -> tuple[np.ndarray]:
        return (_on_host(vectors, **how),)

    operands = [vectors], context.avals_in, context.avals_out
    return mlir.emit_python_callback(
        context, callback, None, *operands, has_side_effect=False, returns_token=False
    )[0]


def _transposed(cotangent: Array, _: Any, *, library: _Library, adjoint: bool) -> list[Array]:
    return [_product(jnp.conj(cotangent), library, not adjoint).conj()]


def _batched(arrays: tuple[Array], axes: tuple[int], **how: Any) -> tuple[Array, int]:
    return _product_p.bind(jnp.moveaxis(arrays[0], axes[0], 0), **how), 0


_product_p.def_impl(lambda vectors, **how: jnp.asarray(_on_host(vectors, **how)))
_product_p.def_abstract_eval(_result)
mlir.register_lowering(_product_p, _lowered, cacheable=False)
ad.deflinear2(_product_p, _transposed)
batching.primitive_batchers[_product_p] = _batched
