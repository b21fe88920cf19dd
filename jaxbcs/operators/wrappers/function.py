"""An operator from a linear JAX function."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Inexact

from jaxbcs._pytree import Pytree, concrete, static
from jaxbcs._sharding import unvarying
from jaxbcs.operators._arrays import Shape, check_real, check_shape, inexact, like, random_like
from jaxbcs.operators.wrappers.filters import Filter
from jaxbcs.operators.wrappers.program import Program, trace

IF_REAL = "If the image is real, use jaxbcs.as_operator(function, image_shape, real=True)"
SLACK = 1e-3  # far above rounding, in single precision too


class Function(Pytree):
    """A x = function(x). The adjoint is the conjugate of JAX's transpose.

    A function that keeps real images real is traced on those, and takes a complex one in two parts.

    Attributes:
        arrays: What the function closes over, or the frequency response of a blur.
        real: Whether images must be real. The adjoint is then the real part of the complex one.
        refusal: Why complex data are refused, if the function proved linear for real images alone.
    """

    arrays: list[Any]
    program: Program = static()
    real: bool = static()
    refusal: str | None = static()

    def __init__(self, function: Callable[[Array], Array], image_shape: Shape, real: bool):
        if real:
            program, arrays = _traced(function, image_shape, real=True)
            _check_linear(program, arrays)
            refusal = None
        else:
            program, arrays, refusal = _cheapest(function, image_shape)
        program, arrays = _by_fft(program, arrays) or (program, arrays)
        self._set(arrays=arrays, program=program, real=real, refusal=refusal)

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        x = inexact(x)
        check_shape("x", x, self.program.argument.shape)
        if self.real:
            check_real(x)
        return self._call(_forward, x, self.program.argument)

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        y = inexact(y)
        check_shape("y", y, self.program.result.shape)
        seen = y.real if self.real and not jnp.iscomplexobj(self.program.result) else y
        return self._call(_adjoint, seen, self.program.result)

    def _call(self, product: Callable[..., Array], data: Array, traced: jax.ShapeDtypeStruct) -> Array:
        """Applies a product that was traced for one type to data of any, and answers in their precision."""
        if jnp.iscomplexobj(traced) or not jnp.iscomplexobj(data):
            return like(product(self.arrays, data.astype(traced.dtype), program=self.program), data)
        if self.refusal:
            raise ValueError(f"the image or its measurements are complex, but {self.refusal}")
        return lax.complex(*(self._call(product, part, traced) for part in (data.real, data.imag)))


@partial(jax.jit, static_argnames="program")
@unvarying
def _forward(arrays: list[Any], x: Array, *, program: Program) -> Array:
    return program(arrays, x)


@partial(jax.jit, static_argnames="program")
@unvarying
def _adjoint(arrays: list[Any], y: Array, *, program: Program) -> Array:
    return jax.linear_transpose(partial(program, arrays), program.argument)(y.conj())[0].conj()


def _cheapest(function: Callable[[Array], Array], shape: Shape) -> tuple[Program, list[Any], str | None]:
    """Returns the real program if it can stand for the function, and else the complex one."""
    on_real = None
    with suppress(ValueError):
        traced = _traced(function, shape, real=True)
        if not jnp.iscomplexobj(traced[0].result):
            on_real = (*traced, _check_linear(*traced))
    try:
        program, arrays = _traced(function, shape, real=False)
        values = _check_linear(program, arrays)
    except ValueError as error:
        if on_real is None:
            raise
        return *on_real[:2], str(error)
    if on_real and np.linalg.norm(on_real[2] - values) <= SLACK * np.linalg.norm(values):
        return *on_real[:2], None
    return program, arrays, None


def _by_fft(program: Program, arrays: list[Any]) -> tuple[Program, list[Any]] | None:
    """Returns a faster program for a real function that only convolves, crops and strides, if this is one."""
    real = not (jnp.iscomplexobj(program.argument) or jnp.iscomplexobj(program.result))
    if not (real and program.convolves) or any(concrete(array) is None for array in arrays):
        return None
    rng = np.random.default_rng(0)
    x = random_like(rng, program.argument)

    def adjoint(arrays: list[Any], y: np.ndarray) -> np.ndarray:
        with jax.ensure_compile_time_eval():
            return np.asarray(_adjoint(arrays, y.astype(program.result.dtype), program=program))

    # Random arrays, so that the program does not depend on where a kernel happens to be zero.
    generic = [random_like(rng, a) if jnp.issubdtype(a.dtype, jnp.inexact) else a for a in arrays]
    if (geometry := Filter.guess(partial(adjoint, generic), program.result.shape)) is None:
        return None
    for each in (generic, arrays):
        fast, spectra = trace(geometry.function(partial(adjoint, each)), program.argument)
        with jax.ensure_compile_time_eval():
            actual, expected = (
                np.asarray(_forward(a, x, program=p)) for a, p in ((spectra, fast), (each, program))
            )
        if not np.linalg.norm(actual - expected) < 100 * np.finfo(x.dtype).eps * np.linalg.norm(expected):
            return None
    return fast, spectra


def _traced(function: Callable[[Array], Array], shape: Shape, real: bool) -> tuple[Program, list[Any]]:
    image = jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(float if real else complex))
    try:
        program, arrays = trace(function, image)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "the function must be written with jax.numpy, and must not branch on the image's values. "
            "For NumPy code, write its adjoint too, and give both as a scipy.sparse.linalg.LinearOperator"
        ) from error
    except (TypeError, ValueError) as error:
        kind, remedy = ("real", "") if real else ("complex", f". {IF_REAL}")
        raise ValueError(f"the function fails on a {kind} image of shape {shape}: {error}{remedy}") from error
    result = program.result
    if not (isinstance(result, jax.ShapeDtypeStruct) and jnp.issubdtype(result.dtype, jnp.inexact)):
        raise ValueError(
            f"the function must return one array of real or complex numbers, not {result}. "
            "For several kinds of measurement, use jaxbcs.join"
        )
    return program, arrays


def _check_linear(program: Program, arrays: list[Any]) -> np.ndarray:
    """Tries the laws, and whether JAX can transpose the function. Returns its value at a fixed real image."""
    rng = np.random.default_rng(0)
    x, z = (random_like(rng, program.argument) for _ in range(2))
    x = x.real.astype(x.dtype)
    images = [0 * x, x, z, 2 * z - 3 * x, *([1j * x] if jnp.iscomplexobj(x) else [])]
    known = [concrete(array) is not None for array in arrays]
    values = [a if is_known else _stand_in(a) for a, is_known in zip(arrays, known, strict=True)]
    with jax.ensure_compile_time_eval():  # so that it is checked under jit too
        results = [np.asarray(_forward(values, each, program=program), complex) for each in images]
    if np.isfinite(results).all():
        _check_laws(*results)
    elif all(known):
        raise ValueError("the function gives NaN or infinity: it is not linear, or its arrays hold some")
    try:
        jax.eval_shape(partial(_adjoint, program=program), arrays, program.result)
    except (NotImplementedError, AssertionError, TypeError, ValueError) as error:
        raise ValueError(
            "JAX cannot derive the function's adjoint, since one of its steps is not linear or has no "
            f"transpose ({error!r}). Write a class with forward and adjoint methods instead"
        ) from error
    return results[1]


def _stand_in(traced: Array) -> np.ndarray:
    return np.full(traced.shape, 1 + 1j if jnp.iscomplexobj(traced) else 1, traced.dtype)


def _check_laws(
    at_zero: np.ndarray,
    at_x: np.ndarray,
    at_z: np.ndarray,
    mixed: np.ndarray,
    turned: np.ndarray | None = None,
) -> None:
    """Takes the function's values at 0, x, z, 2 z - 3 x and, for complex images, i x."""
    slack = SLACK * np.linalg.norm(at_x)
    if at_zero.any():
        raise ValueError(
            "the function is not linear: a zero image gives measurements that are not zero. "
            "If it adds an offset, subtract that from the measurements instead"
        )
    if not at_x.any():
        raise ValueError("the function gives zero for every image, so nothing would be measured")
    if np.linalg.norm(mixed - (2 * at_z - 3 * at_x)) > slack:
        raise ValueError(
            "the function is not linear: f(a x + b z) differs from a f(x) + b f(z). "
            "Look for abs, a power, a threshold or a normalisation of the image"
        )
    if turned is not None and np.linalg.norm(turned - 1j * at_x) > slack:
        raise ValueError(
            "the function is not linear for complex images: f(i x) differs from i f(x), as after conj, "
            f"real or imag. {IF_REAL}"
        )
