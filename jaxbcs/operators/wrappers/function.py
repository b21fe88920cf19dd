"""An operator from a linear JAX function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Inexact

from jaxbcs._pytree import Pytree, concrete, static
from jaxbcs.operators._arrays import Shape, check_real, check_shape, inexact, like
from jaxbcs.operators.wrappers.program import Program, trace

IF_REAL = "If the image is real, use jaxbcs.as_operator(function, image_shape, real=True)"


class Function(Pytree):
    """A x = function(x). The adjoint is the conjugate of JAX's transpose.

    Attributes:
        arrays: What the function closes over.
        real: Whether images must be real. The adjoint is then the real part of the complex one.
        keeps_real: Whether a real image has real measurements, and real measurements a real image.
    """

    arrays: tuple[Any, ...]
    program: Program = static()
    real: bool = static()
    keeps_real: bool = static()

    def __init__(self, function: Callable[[Array], Array], image_shape: Shape, real: bool):
        program, arrays = _traced(function, image_shape, real)
        _check_linear(program, arrays)
        self._set(arrays=arrays, program=program, real=real, keeps_real=_keeps_real(function, image_shape))

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*data"]:
        x = inexact(x)
        check_shape("x", x, self.program.argument.shape)
        if self.real:
            check_real(x)
        return self._matching(x, self.program(self.arrays, x.astype(self.program.argument.dtype)))

    def adjoint(self, y: Inexact[ArrayLike, "*data"]) -> Inexact[Array, "*image"]:
        y = inexact(y)
        check_shape("y", y, self.program.result.shape)
        seen = y if jnp.iscomplexobj(self.program.result) else y.real
        return self._matching(y, _adjoint(self.program, self.arrays, seen.astype(self.program.result.dtype)))

    def _matching(self, given: Array, result: Array) -> Array:
        """Returns the result in the precision of what was given, and real if it is bound to be."""
        return like(result.real if self.keeps_real and not jnp.iscomplexobj(given) else result, given)


def _adjoint(program: Program, arrays: tuple[Any, ...], y: Array) -> Array:
    return jax.linear_transpose(partial(program, arrays), program.argument)(y.conj())[0].conj()


def _image(shape: Shape, real: bool) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(float if real else complex))


def _traced(function: Callable[[Array], Array], shape: Shape, real: bool) -> tuple[Program, tuple[Any, ...]]:
    try:
        program, arrays = trace(function, _image(shape, real))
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


def _keeps_real(function: Callable[[Array], Array], shape: Shape) -> bool:
    try:
        return not jnp.iscomplexobj(jax.eval_shape(lambda x: function(x), _image(shape, real=True)))
    except (TypeError, ValueError):  # it takes only complex images
        return False


def _check_linear(program: Program, arrays: tuple[Any, ...]) -> None:
    """Tries the laws on random images, and then whether JAX can transpose the function."""
    rng, image = np.random.default_rng(0), program.argument

    def random(like: Any) -> np.ndarray:
        real, imaginary = rng.standard_normal((2, *like.shape))
        return np.asarray(real + 1j * imaginary if jnp.iscomplexobj(like) else real, like.dtype)

    x, z = random(image), random(image)
    images = [0 * x, x, z, 2 * z - 3 * x, *([1j * x] if jnp.iscomplexobj(x) else [])]
    known = [concrete(array) is not None for array in arrays]
    values = [a if is_known else np.ones(a.shape, a.dtype) for a, is_known in zip(arrays, known, strict=True)]
    with jax.ensure_compile_time_eval():  # so it is checked under jit too, with ones for the traced arrays
        results = [np.asarray(_apply(program, values, each), complex) for each in images]
    if np.isfinite(results).all():
        _check_laws(*results)
    elif all(known):
        raise ValueError("the function gives NaN or infinity: it is not linear, or its arrays hold some")
    try:
        jax.eval_shape(partial(_adjoint, program), arrays, program.result)
    except (NotImplementedError, AssertionError, TypeError, ValueError) as error:
        raise ValueError(
            "JAX cannot derive the function's adjoint, since one of its steps is not linear or has no "
            f"transpose ({error!r}). Write a class with forward and adjoint methods instead"
        ) from error


def _check_laws(
    at_zero: np.ndarray,
    at_x: np.ndarray,
    at_z: np.ndarray,
    mixed: np.ndarray,
    turned: np.ndarray | None = None,
) -> None:
    """Takes the function's values at 0, x, z, 2 z - 3 x and, for complex images, i x."""
    slack = 1e-3 * np.linalg.norm(at_x)  # far above rounding, in single precision too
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


_apply = jax.jit(Program.__call__, static_argnums=0)
