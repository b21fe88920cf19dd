"""A user's denoiser as the prior."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxbcs._algebra import inner
from jaxbcs._pytree import Pytree, static
from jaxbcs.operators.protocol import Diagonal
from jaxbcs.operators.wrappers.program import Program, trace
from jaxbcs.priors.protocol import Image, Quadratic, Scalar


class Denoiser(Protocol):
    """A prior, given by how it denoises. Any function of JAX will do, and may close over arrays."""

    def __call__(self, x: Image, sigma: Scalar) -> Image:
        """Returns the image without its white noise of this deviation. The image's peak is near 1."""


class Plug(Pytree):
    """A traced denoiser, whose arrays are leaves: new values do not recompile, and have derivatives."""

    arrays: list[Any]
    program: Program = static()
    axis: int = static()

    @classmethod
    def of(cls, denoiser: Denoiser, like: jax.ShapeDtypeStruct, channel_axis: int) -> Self:
        """Traces a denoiser of images like this. The solver has their channels first."""
        sigma = jax.ShapeDtypeStruct((), jnp.finfo(like.dtype).dtype)
        program, arrays = trace(lambda both: denoiser(*both), (like, sigma))  # type: ignore[arg-type]
        if getattr(program.result, "shape", None) != like.shape:
            raise ValueError(f"prior must return an image of shape {like.shape}, but gives {program.result}")
        return cls(arrays, program, channel_axis)

    def denoised(self, x: Image, sigma: Scalar) -> Image:
        """Applies it."""
        z = self.program(self.arrays, jnp.moveaxis(x, 0, self.axis), sigma)
        return jnp.moveaxis(z, self.axis, 0).astype(x.dtype)


class Denoised(Pytree):
    """The denoised image, which stands in for the codes."""

    image: Image
    source: Image
    error: Scalar
    threshold: Scalar

    W = labels = None

    def nonzeros(self) -> Int[Array, ""]:
        return jnp.int32(0)

    def dense(self) -> Image:
        return self.image


@dataclass(frozen=True)
class Plugged:
    """||x - z||^2, where z is the denoised image."""

    plug: Plug
    sigma: Scalar

    def start(self, x: Image, W: object) -> Denoised:
        return Denoised(x, x, jnp.zeros_like(self.sigma), self.sigma)

    def update_transform(self, codes: Denoised, x: Image) -> None:
        return None

    def code(self, W: None, x: Image, previous: Denoised, iteration: Int[Array, ""]) -> Denoised:
        z = self.plug.denoised(x, self.sigma)
        return Denoised(z, x, inner(x - z, x - z), self.sigma)

    def quadratic(self, codes: Denoised) -> Quadratic:
        G = Diagonal(jnp.ones_like(codes.error))
        return Quadratic(G, G, codes.image, codes.source, codes.error)

    def penalties(self, codes: Denoised) -> tuple[Scalar, Scalar]:
        return jnp.zeros_like(codes.error), jnp.zeros_like(codes.error)
