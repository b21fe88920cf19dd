"""What the solver asks of an image model."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from jaxtyping import Array, Float, Inexact, Int

from jaxbcs._algebra import inner
from jaxbcs.operators.protocol import Diagonal

Image = Inexact[Array, "*image"]
Scalar = Float[Array, ""]


class Quadratic(NamedTuple):
    """x^H G x - 2 Re x^H c + const, such as the sparsification error sum_j ||W P_j x - b_j||^2.

    Attributes:
        G: Applies sum_j P_j^T W^H W P_j.
        near: G itself where it is a `Diagonal`, else a `Diagonal` close to it.
        c: sum_j P_j^T W^H b_j.
        anchor: The image that was coded.
        error: The value there. Expanding about it avoids the cancellation in the formula above.
    """

    G: Callable[[Image], Image]
    near: Diagonal
    c: Image
    anchor: Image
    error: Scalar

    def __call__(self, x: Image, axis: str | None) -> Scalar:
        return self.error + inner(x - self.anchor, self.G(x + self.anchor) - 2 * self.c, axis)

    def least(self) -> Image:
        """Returns the image that the codes alone give: the denoised one."""
        return Diagonal(1 / self.near.values, self.near.axes)(self.c)

    def within(self, bounds: tuple[Scalar, Scalar]) -> "Quadratic":
        """Returns the error about the denoised image, clipped to these bounds."""
        return self._replace(c=self.near(self.least().clip(*bounds)))


class Coded(Protocol):
    """What a prior's coding step returns: a pytree that stands for B."""

    @property
    def error(self) -> Scalar:
        """The sparsification error at the image that was coded."""

    @property
    def W(self) -> Inexact[Array, "... n n"]:
        """The transform that made the codes."""

    @property
    def threshold(self) -> Scalar:
        """The magnitude below which coefficients were dropped."""

    @property
    def labels(self) -> Int[Array, "*positions"] | None:
        """Which transform each patch took, for a union."""

    def nonzeros(self) -> Int[Array, "..."]:
        """Returns how many coefficients each patch or group keeps."""

    def dense(self) -> Inexact[Array, "..."]:
        """Returns B."""


class Prior(Protocol):
    """The part of the objective that holds W and B, with the weights of one iteration."""

    def start(self, x: Image, W: Inexact[Array, "... n n"] | None) -> Any:
        """Returns the first codes: the best for this image and this W, or the prior's own."""

    def update_transform(self, codes: Any, x: Image) -> Any:
        """Returns the best W for these codes and this image, or None if the model has no W."""

    def code(self, W: Any, x: Image, previous: Any, iteration: Int[Array, ""]) -> Any:
        """Returns the best codes for this W and this image."""

    def quadratic(self, codes: Any) -> Quadratic:
        """Returns the sparsification error as a function of the image."""

    def penalties(self, codes: Any) -> tuple[Scalar, Scalar]:
        """Returns the objective's terms for W and for B."""
