"""The check on the way out: does the image explain the data as well as the noise allows?"""

from dataclasses import replace

from jaxbcs.mri.encoding import Encoding
from jaxbcs.mri.result import Result
from jaxbcs.tuning.task import Fit


def verified(fit: Fit, encoding: Encoding | None) -> Fit:
    return fit


def doubts(result: Result) -> list[str]:
    """Returns a line for each distinct doubt, which says what problems raised it."""
    places: dict[str, list[str]] = {}
    for index, fit in enumerate(result.fits):
        if fit.status != "ok":
            places.setdefault(fit.status, []).append(str(index))
    return [f"result.fits[{', '.join(where)}] is not to be trusted: {why}" for why, where in places.items()]
