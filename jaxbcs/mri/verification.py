"""The check on the way out: does the image explain the data as well as the noise allows?"""

import math
from dataclasses import replace

from jaxbcs.mri.encoding import Encoding
from jaxbcs.mri.result import Result
from jaxbcs.tuning.task import FAILED, Fit

# No model of a scan is exact: motion and off-resonance leave up to a fifth of a sound one's signal.
MOST_UNEXPLAINED = 0.3
MOST_UNPREDICTED = 0.95  # of the held-out signal, which zeros miss whole. One coil's few spokes reach 0.9
# Errors under so many times the noise may be the noise, which is known only roughly.
CLEAR_RESIDUAL, CLEAR_PREDICTION = 1.5, 3.0


def verified(fit: Fit, encoding: Encoding | None) -> Fit:
    """Adds the share of the signal that the image leaves unexplained, and a doubt if it is too large."""
    settings, noise = fit.settings, fit.settings["noise"] or 0.0
    unexplained = _share(settings["residual"], settings["signal"], noise)
    symptom = None
    if unexplained > MOST_UNEXPLAINED and settings["residual"] > CLEAR_RESIDUAL * noise and noise:
        symptom = (
            f"the image leaves {unexplained:.0%} of the measured signal unexplained, "
            f"{settings['residual'] / noise:.2g} times the noise"
        )
    elif (
        "held_out" in settings
        and _samples_overlap(encoding)
        and settings["held_out"] > CLEAR_PREDICTION * noise
    ):
        unpredicted = _share(settings["held_out"], settings["held_out_signal"], noise)
        if unpredicted > MOST_UNPREDICTED:
            symptom = f"the image misses {unpredicted:.0%} of the signal in samples that were held out"
    status = fit.status
    if symptom and status != FAILED:
        status = f"{symptom}: {_likely_causes(encoding)}" + ("" if status == "ok" else f"; {status}")
    return replace(fit, settings=settings | {"unexplained": unexplained}, status=status)


def doubts(result: Result) -> list[str]:
    """Returns a line for each distinct doubt, which says what problems raised it."""
    places: dict[str, list[str]] = {}
    for index, fit in enumerate(result.fits):
        if fit.status != "ok":
            places.setdefault(fit.status, []).append(str(index))
    return [
        f"the image{f' of slice {listed}' * (len(result.fits) > 1)} is not to be trusted: {why}"
        for why, listed in ((why, ", ".join(where)) for why, where in places.items())
    ]


def _share(error: float, signal: float, noise: float) -> float:
    """Returns the error over the signal, both with the noise taken out."""
    if error <= noise or signal <= noise:
        return 0.0
    return math.sqrt(((error / signal) ** 2 - (noise / signal) ** 2) / (1 - (noise / signal) ** 2))


def _samples_overlap(encoding: Encoding | None) -> bool:
    """Whether the samples say much about one another. One coil's on a grid do only through the image."""
    return encoding is None or encoding.receivers.maps is not None or encoding.scan.trajectory is not None


def _likely_causes(encoding: Encoding | None) -> str:
    if encoding is None:
        return "check that the operator made these measurements, in this order and at this scale"
    causes = []
    if encoding.receivers.settings["maps"] == "given":
        causes.append("the maps (their order, orientation or conjugation; leave them out to estimate them)")
    if encoding.scan.trajectory is not None:
        causes.append("the trajectory (its units, its axes and the order of its readouts) and image_shape")
    if encoding.receivers.estimated:
        causes.append("the estimated maps (try map_sets=2 or map_crop=0)")
    causes.append("the axes, the domain (k-space or image), and the data for spikes or motion")
    return "check " + "; then ".join(causes)
