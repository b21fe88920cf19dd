"""A problem's outcome in words, with the likely causes."""

from dataclasses import replace

from jaxbcs.mri.encoding import Encoding
from jaxbcs.mri.result import Result
from jaxbcs.tuning.outcome import Outcome
from jaxbcs.tuning.watched import Fit, Solved

FAILED = "a step gave NaN or infinity: check the operator and the scale of nu"


def explained(solved: Solved, encoding: Encoding | None) -> Fit:
    """Returns the fit, with a status that says what is wrong, if anything is."""
    settings = solved.fit.settings
    match solved.outcome:
        case Outcome.OK:
            return solved.fit
        case Outcome.NOT_FINITE:
            return replace(solved.fit, status=FAILED)
        case Outcome.UNEXPLAINED:
            symptom = (
                f"the image leaves {settings['unexplained']:.0%} of the measured signal unexplained, "
                f"{settings['residual'] / settings['noise']:.2g} times the noise"
            )
        case Outcome.UNPREDICTED:
            missed = settings["held_out"] / settings["held_out_signal"]
            symptom = f"the image misses {missed:.0%} of the signal in the validation samples"
    return replace(solved.fit, status=f"{symptom}: {_likely_causes(encoding)}")


def warnings_of(result: Result) -> list[str]:
    """Returns a line for each distinct warning, which says what problems raised it."""
    places: dict[str, list[str]] = {}
    for index, fit in enumerate(result.fits):
        if fit.status != "ok":
            places.setdefault(fit.status, []).append(str(index))
    return [
        f"the image{f' of slice {listed}' * (len(result.fits) > 1)} is not to be trusted: {why}"
        for why, listed in ((why, ", ".join(where)) for why, where in places.items())
    ]


def _likely_causes(encoding: Encoding | None) -> str:
    if encoding is None:
        return "check that the operator made these measurements, in this order, and with these edges"
    causes = []
    if encoding.receivers.settings["maps"] == "given":
        causes.append("the maps (their order, orientation or conjugation; leave them out to estimate them)")
    if encoding.scan.trajectory is not None:
        causes.append("the trajectory (its units, its axes and the order of its readouts) and image_shape")
    if encoding.receivers.estimated:
        causes.append("the estimated maps (try map_sets=2 or map_crop=0)")
    causes.append("the axes, the domain (k-space or image), and the data for spikes or motion")
    return "check " + "; then ".join(causes)
