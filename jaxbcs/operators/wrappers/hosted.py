"""Operators of SciPy, PyLops and SigPy, called on the host from within a compiled program."""

import math
import threading
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, Inexact

from jaxbcs._pytree import Pytree, static
from jaxbcs.operators._arrays import Shape, as_complex, check_real, check_shape, inexact

_ONE_AT_A_TIME = threading.RLock()  # XLA may call from two threads, and operators keep scratch arrays


def is_foreign(op: Any) -> bool:
    """Tells by its methods whether this is another library's operator, so that none need be imported."""
    return _is_sigpy(op) or all(hasattr(op, name) for name in ("matvec", "rmatvec", "shape"))


def _is_sigpy(op: Any) -> bool:
    return all(hasattr(op, name) for name in ("ishape", "oshape", "apply"))


@dataclass(frozen=True)
class _Foreign:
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
            if _is_sigpy(self.op):
                op = self.op.H if adjoint else self.op
                return np.ravel(op.apply(vector.reshape(op.ishape)))
            if adjoint or getattr(self.op, "clinear", True) or vector.imag.any():
                return np.ravel(self.op.rmatvec(vector) if adjoint else self.op.matvec(vector))
            return np.ravel(self.op.matvec(vector.real))  # such as PyLops' real FFT


class Hosted(Pytree):
    """A x, computed by another library. JAX can map and differentiate it by x, but not by its arrays.

    Attributes:
        real: Whether images must be real. The adjoint is then the real part of the library's.
    """

    foreign: _Foreign = static()
    image_shape: Shape = static()
    data_shape: Shape = static()
    real: bool = static()

    def __init__(self, op: Any, image_shape: Shape | None, real: bool):
        if _is_sigpy(op):
            own, data_shape, dtype = op.ishape, op.oshape, None
        else:
            own, data_shape = getattr(op, "dims", op.shape[1:]), getattr(op, "dimsd", op.shape[:1])
            dtype = np.result_type(getattr(op, "dtype", complex), np.float32)
        own, data_shape = tuple(map(int, own)), tuple(map(int, data_shape))
        if image_shape is None and len(own) == 1:
            raise ValueError(
                f"this {type(op).__name__} takes a flat vector of {own[0]} pixels: give image_shape= to "
                "reconstruct, or use jaxbcs.as_operator(op, image_shape)"
            )
        if image_shape is not None and math.prod(image_shape) != math.prod(own):
            raise ValueError(
                f"image_shape {image_shape} has {math.prod(image_shape)} pixels, but this "
                f"{type(op).__name__} takes {math.prod(own)}"
            )
        foreign = _Foreign(op, id(op), math.prod(data_shape), math.prod(own), dtype)
        only_real = _try_out(foreign)
        self._set(
            foreign=foreign, image_shape=image_shape or own, data_shape=data_shape, real=real or only_real
        )

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        x = inexact(x)
        check_shape("x", x, self.image_shape)
        if self.real:
            check_real(x)
        return self._product(x, adjoint=False).reshape(self.data_shape)

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        y = inexact(y)
        if y.size != self.foreign.rows:
            check_shape("y", y, self.data_shape)
        x = self._product(y, adjoint=True).reshape(self.image_shape)
        return x.real if self.real else x

    def measuring(self, shape: Shape) -> Self:
        """Returns the operator with its measurements in this shape, flat or not, if they fill it."""
        return self._replace(data_shape=shape) if math.prod(shape) == self.foreign.rows else self

    def _product(self, data: Array, adjoint: bool) -> Array:
        data = data if self.foreign.keeps_real else as_complex(data)
        return _product(data.ravel(), self.foreign, adjoint)


def _try_out(foreign: _Foreign) -> bool:
    """Applies the operator both ways, here where an error can be read. Tells if its images must be real."""
    rng, name = np.random.default_rng(0), type(foreign.op).__name__

    def random(size: int, real: bool) -> np.ndarray:
        return rng.standard_normal(size) + (0 if real else 1j * rng.standard_normal(size))

    y = random(foreign.rows, foreign.keeps_real)
    try:
        back = foreign(y, adjoint=True)
    except NotImplementedError as error:
        raise ValueError(f"this {name} has no adjoint: give it an rmatvec") from error
    real = not np.iscomplexobj(back)
    x = random(foreign.columns, real or foreign.keeps_real).astype(float if foreign.keeps_real else complex)
    mapped = foreign(x, adjoint=False)
    if foreign.keeps_real and (np.iscomplexobj(mapped) or not real):
        raise ValueError(
            f"this {name} gives complex numbers, but its dtype is {foreign.dtype}: make it complex"
        )
    if not abs(np.vdot(mapped, y).real - np.vdot(x, back).real) <= 0.01 * np.linalg.norm(mapped):
        warnings.warn(
            f"the adjoint of this {name} does not match it, so the image may be wrong. Look for a missing "
            "conjugate or scale factor, or for a part whose dtype is real",
            stacklevel=4,
        )
    return real and not foreign.keeps_real


# A primitive of our own, since `jax.pure_callback` has no transpose, which conjugate gradients ask for. It
# also hands its callback JAX arrays, whose copying can wait for ever for the thread that waits for it.
_product_p = Primitive("jaxbcs_hosted")


@partial(jax.jit, static_argnums=(1, 2))
def _product(vectors: Inexact[Array, "*batch n"], foreign: _Foreign, adjoint: bool) -> Array:
    return _product_p.bind(vectors, foreign=foreign, adjoint=adjoint)


def _result(vectors: Any, *, foreign: _Foreign, adjoint: bool) -> Any:
    return vectors.update(shape=(*vectors.shape[:-1], foreign.columns if adjoint else foreign.rows))


def _on_host(vectors: Any, *, foreign: _Foreign, adjoint: bool) -> np.ndarray:
    vectors = np.asarray(vectors)
    results = [foreign(vector, adjoint) for vector in vectors.reshape(-1, vectors.shape[-1])]
    return np.array(results, vectors.dtype).reshape(*vectors.shape[:-1], -1)


def _lowered(context: Any, vectors: Any, **how: Any) -> Any:
    def callback(vectors: np.ndarray) -> tuple[np.ndarray]:
        return (_on_host(vectors, **how),)

    operands = [vectors], context.avals_in, context.avals_out
    return mlir.emit_python_callback(
        context, callback, None, *operands, has_side_effect=False, returns_token=False
    )[0]


def _transposed(cotangent: Array, _: Any, *, foreign: _Foreign, adjoint: bool) -> list[Array]:
    return [_product(jnp.conj(cotangent), foreign, not adjoint).conj()]


def _batched(arrays: tuple[Array], axes: tuple[int], **how: Any) -> tuple[Array, int]:
    return _product_p.bind(jnp.moveaxis(arrays[0], axes[0], 0), **how), 0


_product_p.def_impl(lambda vectors, **how: jnp.asarray(_on_host(vectors, **how)))
_product_p.def_abstract_eval(_result)
mlir.register_lowering(_product_p, _lowered, cacheable=False)
ad.deflinear2(_product_p, _transposed)
batching.primitive_batchers[_product_p] = _batched
