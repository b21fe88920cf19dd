"""The report's first row: the image before and after, and the difference."""

from functools import partial

import numpy as np

from jaxbcs.metrics import psnr
from jaxbcs.plot.drawing import Panel, picture
from jaxbcs.plot.view import View

ERROR_GAIN = 5  # the error map saturates at the image's white level over this


def panels(view: View) -> list[Panel]:
    """Returns the two images, and the error or, without a reference, the change, and any error map."""
    result, reference = view.result, view.scan.reference
    show = partial(picture, aspect=view.aspect)

    def shown(image: np.ndarray) -> np.ndarray:
        return np.abs(view.plane(image)) / view.white

    def scored(name: str, image: np.ndarray) -> Panel:
        score = "" if reference is None else f": {float(psnr(image, reference)):.2f} dB"
        return partial(show, values=shown(image), title=name + score)

    name, other = ("Change", result.zero_filled) if reference is None else ("Error", reference)
    error = ERROR_GAIN * np.abs(shown(result.image) - shown(other))
    row: list[Panel] = [
        scored("Zero-filled", result.zero_filled),
        scored("Reconstructed", result.image),
        partial(show, values=error, title=f"{name}, amplified {ERROR_GAIN} times", colours="magma"),
    ]
    if result.error_map is not None:
        expected = shown(result.error_map)  # at its own scale, since it is far fainter than the change
        title = f"Expected error, up to {expected.max():.1%} of white"
        row.append(partial(show, values=expected / (expected.max() or 1), title=title, colours="magma"))
    return row
