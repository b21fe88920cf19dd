"""Several measurements of one image."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Inexact

from jaxbcs._pytree import static
from jaxbcs.operators._arrays import Shape, check_shape, inexact, lengths
from jaxbcs.operators._optional import only_if
from jaxbcs.operators.algebra import Linear
from jaxbcs.operators.builtin.fourier import Fourier
from jaxbcs.operators.builtin.mask import Mask
from jaxbcs.operators.conversion import as_operator
from jaxbcs.operators.protocol import Diagonal, normal
from jaxbcs.operators.wrappers.kinds import describes_itself


def join(ops: Sequence[Any], image_shape: Sequence[int]) -> Linear:
    """Returns the operator that takes the measurements of all of `ops`, from one image.

    Its y is flat: `np.concatenate([y.ravel() for y in measurements])`. To trust one part more, multiply
    both its operator and its measurements by a number.

    Args:
        ops: Operators, or anything else that `as_operator` takes.
        image_shape: The shape of the image that they share.

    >>> import jaxbcs, numpy as np
    >>> both = jaxbcs.join([jaxbcs.Mask(np.eye(4)), lambda x: x.sum(axis=0)], (4, 4))
    >>> both.forward(np.ones((4, 4))).shape
    (20,)
    """
    if not isinstance(ops, Sequence) or describes_itself(ops) or not ops:
        raise TypeError("join takes a list of operators and their image's shape: join([A, B], image_shape)")
    shape = lengths("image_shape", image_shape)
    parts = tuple(as_operator(op, None if describes_itself(op) else shape) for op in ops)
    image = jax.ShapeDtypeStruct(shape, jnp.float32)
    return Joined(
        parts, shape, tuple(jax.eval_shape(lambda op, x: op.forward(x), part, image).shape for part in parts)
    )


class Joined(Linear):
    """A x = the measurements of each part, flattened, one after another. A^H A is the sum of the parts'."""

    parts: tuple[Any, ...]
    image_shape: Shape = static()
    data_shapes: tuple[Shape, ...] = static()

    def forward(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, " measurement"]:
        x = inexact(x)
        check_shape("x", x, self.image_shape)
        return jnp.concatenate([part.forward(x).ravel() for part in self.parts])

    def adjoint(self, y: Inexact[ArrayLike, " measurement"]) -> Inexact[Array, "*image"]:
        return _total(part.adjoint(own) for part, own in self._split("y", inexact(y)))

    def normal(self, x: Inexact[ArrayLike, "*image"]) -> Inexact[Array, "*image"]:
        return _total(normal(part, inexact(x)) for part in self.parts)

    def _all_offer(self, *methods: str) -> bool:
        return all(any(hasattr(part, method) for method in methods) for part in self.parts)

    @only_if(lambda self: self._all_offer("diagonal"))
    def diagonal(self) -> Diagonal | None:
        return _in_one_basis([part.diagonal() for part in self.parts])

    @only_if(lambda self: self._all_offer("preconditioner", "diagonal"))
    def preconditioner(self) -> Diagonal | None:
        return _in_one_basis(
            [
                part.preconditioner() if hasattr(part, "preconditioner") else part.diagonal()
                for part in self.parts
            ]
        )

    @only_if(lambda self: self._all_offer("estimate"))
    def estimate(self, y: Inexact[ArrayLike, " measurement"]) -> Inexact[Array, "*image"]:
        return _total(part.estimate(own) for part, own in self._split("y", inexact(y))) / len(self.parts)

    def measured(self) -> Bool[Array, " measurement"]:
        masks = [part.measured() if hasattr(part, "measured") else True for part in self.parts]
        return jnp.concatenate([mask.ravel() for mask in map(jnp.broadcast_to, masks, self.data_shapes)])

    def restrict(self, keep: Bool[Array, " measurement"]) -> Self:
        return self._replace(parts=tuple(_restricted(*pair) for pair in self._split("keep", keep)))

    def _split(self, name: str, flat: Array) -> list[tuple[Any, Array]]:
        """Returns each part with its own share of a flat array."""
        ends = np.cumsum([math.prod(shape) for shape in self.data_shapes]).tolist()
        check_shape(name, flat, (ends[-1],))
        shares = map(jnp.reshape, jnp.split(flat, ends[:-1]), self.data_shapes)
        return list(zip(self.parts, shares, strict=True))


def _restricted(part: Any, keep: Bool[Array, "*data"]) -> Linear:
    """Lets a part drop the samples itself if it can drop single ones, which keeps its fast paths."""
    offers = hasattr(part, "restrict") and hasattr(part, "measured")
    singly = isinstance(part, Fourier | Mask) or (
        offers and jax.eval_shape(lambda: part.measured()).shape == keep.shape
    )
    return part.restrict(keep) if singly else Mask.keeping(keep) @ part


def _in_one_basis(matrices: Sequence[Any]) -> Diagonal | None:
    """Returns the sum of `Diagonal` matrices, if none is missing and all have the same basis."""
    if any(matrix is None or matrix.axes != matrices[0].axes for matrix in matrices):
        return None
    return Diagonal(_total(matrix.values for matrix in matrices), matrices[0].axes)


def _total(terms: Iterable[Array]) -> Array:
    first, *rest = terms
    return sum(rest, first)
