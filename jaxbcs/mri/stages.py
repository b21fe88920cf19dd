"""The way from a scan to its result: problems, tuned solutions, a check, and the finished image."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Protocol

import jax
import numpy as np

from jaxbcs.mri import slabs
from jaxbcs.mri.coils.receivers import CoilChoices, Receivers, receivers_of
from jaxbcs.mri.coils.sharing import shared_centre
from jaxbcs.mri.encoding import Encoding, encode
from jaxbcs.mri.margins import margins_of
from jaxbcs.mri.parts import Part, as_members, as_series, parts_of
from jaxbcs.mri.readout import readout_axis, split_readout
from jaxbcs.mri.result import Result
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.verification import FAILED, explained
from jaxbcs.tuning.overrides import Overrides
from jaxbcs.tuning.watched import Fit, Progress


class Store(Protocol):
    """Keeps the solved problems of a long run, so that it can resume."""

    def load(self, number: int) -> Result | None: ...

    def save(self, number: int, piece: Result) -> None: ...


@dataclass(frozen=True)
class Options:
    """All that a caller can ask of a reconstruction, apart from what describes the scan."""

    overrides: Overrides = field(default_factory=Overrides)
    coils: CoilChoices = field(default_factory=CoilChoices)
    joint: bool | None = None
    reference: np.ndarray | None = None
    progress: Progress = lambda fraction, label: None
    keep_maps: bool = True
    store: Store | None = None


def reconstruct_scan(whole: Scan, options: Options) -> Result:
    """Reconstructs a scan."""
    if options.reference is not None and options.reference.shape != whole.image_shape:
        raise ValueError(
            f"reference has shape {options.reference.shape}, but the image has shape {whole.image_shape}"
        )
    scan, undo = split_readout(whole) or (whole, None)
    if undo:
        options = replace(options, reference=None, keep_maps=False)
    problems = Problems(scan, options)
    pieces = _solve_all(problems)
    images, fits, maps = _gathered(problems, pieces)
    images = [whole.finish((undo or np.asarray)(each)) for each in images]
    return replace(result_of(images, whole.image_axes, fits), maps=maps, times=whole.times)


def result_of(images: list[np.ndarray], axes: tuple[str, ...], fits: list[Fit]) -> Result:
    """Returns the result of an image, its first estimate and perhaps its error map."""
    return Result(images[0], images[1], axes, fits, error_map=abs(images[2]) if images[2:] else None)


class Problems:
    """The independent problems of a scan. Each is prepared when its turn comes, which bounds the memory."""

    def __init__(self, scan: Scan, options: Options):
        self.scan, self.options, self.parts = scan, options, parts_of(scan, options.joint)
        self._readout = readout_axis(scan)
        will_crop = scan.maps is None and scan.kspace.shape[1] > 1 and options.coils.map_crop != 0
        self._margins = margins_of(scan, self._readout) if will_crop and self._readout else None
        self._done = np.zeros(len(self.parts))
        recent = lru_cache(jax.local_device_count())
        self._series, self._receivers = recent(self._new_series), recent(self._new_receivers)

    def solve(self, number: int, pilot: Fit | None) -> Result:
        """Returns one problem's (member, time, z, y, x) images, from the store if they are there."""
        store = self.options.store
        if (piece := store and store.load(number)) is None:
            piece = self._solve(number, pilot)
            if store and piece.fits[0].status != FAILED:
                store.save(number, piece)
        self._report(number, 1.0, "done")
        return piece  # type: ignore[return-value]

    def _solve(self, number: int, pilot: Fit | None) -> Result:
        part, options = self.parts[number], self.options
        encodings = self.encode(part)
        reference, progress = self._reference(part, encodings), partial(self._report, number)
        solved = slabs.solve(encodings, options.overrides, pilot, reference, progress)
        fit, receivers = explained(solved, encodings[0]), encodings[0].receivers
        fit.settings.update(receivers.settings, joint=bool(options.joint))
        fit.settings["noise"] = receivers.noise or fit.settings.get("noise")
        images = [self._as_members(part, each) for each in solved.images]
        piece = result_of(images, ("slice", "time", "z", "y", "x"), [fit])
        return replace(piece, maps=self._maps(encodings))

    def encode(self, part: Part) -> list[Encoding]:
        """Returns an encoding for each of a problem's slices, all with the same shapes."""
        encodings: list[Encoding] = []
        coils = self.options.coils
        for members, repetitions in zip(*part, strict=True):
            receivers = self._receivers(tuple(map(tuple, repetitions)), coils)
            encodings.append(encode(self._series(tuple(members)), receivers, self._readout))
            coils = replace(coils, coils=len(receivers.mixing), map_sets=receivers.settings["map_sets"])
        return encodings

    def _new_series(self, members: tuple[int, ...]) -> Scan:
        scan = as_series(self.scan, np.array(members))
        return self._margins.removed(scan) if self._margins else scan

    def _new_receivers(self, repetitions: tuple[tuple[int, ...], ...], coils: CoilChoices) -> Receivers:
        centre = None
        if self.scan.kspace.shape[1] > 1:
            centre = shared_centre(lambda members: self._series(tuple(members)), np.array(repetitions))
        return receivers_of(self._series(repetitions[0]), centre, coils)

    def _as_members(self, part: Part, slices: np.ndarray) -> np.ndarray:
        images = np.concatenate([as_members(series, part.members.shape[1]) for series in slices])
        return self._margins.restored(images) if self._margins else images

    def _maps(self, encodings: list[Encoding]) -> np.ndarray | None:
        if not (self.options.keep_maps and encodings[0].receivers.estimated):
            return None
        maps = np.stack([encoding.receivers.scanner_maps() for encoding in encodings])
        return self._margins.restored(maps) if self._margins else maps

    def _reference(self, part: Part, encodings: list[Encoding]) -> np.ndarray | None:
        """Returns the reference as the solver's image, if that is the finished one pixel for pixel."""
        reference, scan = self.options.reference, self.scan
        if reference is None or reference.size != len(scan.kspace) * scan.kspace.shape[2] * np.prod(
            scan.grid
        ):
            return None
        reference = reference.reshape(len(scan.kspace), -1, *scan.grid)[part.members].swapaxes(1, 2)
        reference = reference[self._margins.part] if self._margins else reference
        if "set" in encodings[0].axes:
            return None
        images = [each.solver_image(image) for each, image in zip(encodings, reference, strict=True)]
        return images[0] if len(images) == 1 else np.stack(images)

    def _report(self, number: int, fraction: float, label: str) -> None:
        self._done[number] = max(fraction, self._done[number])
        place = f"{number + 1} of {len(self.parts)}: " if len(self.parts) > 1 else ""
        self.options.progress(float(self._done.mean()), place + label)


def _solve_all(problems: Problems) -> Iterator[tuple[int, Result]]:
    """Searches the middle problem in full. The others take its choice, so their order is free."""
    count, devices = len(problems.parts), jax.local_devices()
    double = jax.dtypes.canonicalize_dtype(float) == np.float64
    pilot, others = None, list(range(count))
    if problems.options.joint is None:
        middle = problems.solve(others.pop(count // 2), None)
        pilot = middle.fits[0] if middle.fits[0].status == "ok" else None
        yield count // 2, middle

    def solve(number: int) -> tuple[int, Result]:
        with jax.default_device(devices[number % len(devices)]), jax.enable_x64(double):
            return number, problems.solve(number, pilot)

    if len(devices) == 1 or count == 1:
        yield from ((number, problems.solve(number, pilot)) for number in others)
    else:  # Python drives the steps, so each device gets a thread
        with ThreadPoolExecutor(len(devices)) as pool:
            yield from pool.map(solve, others)


def _gathered(
    problems: Problems, pieces: Iterable[tuple[int, Result]]
) -> tuple[list[np.ndarray], list[Fit], np.ndarray | None]:
    """Returns the (slice, time, z, y, x) images for `result_of`, a fit for each slice, and the maps."""
    scan = problems.scan
    fits: dict[int, Fit] = {}
    maps: dict[int, np.ndarray] = {}
    images: list[np.ndarray] = []
    for number, piece in pieces:
        part = problems.parts[number]
        own = [each for each in (piece.image, piece.zero_filled, piece.error_map) if each is not None]
        images = images or [np.empty((len(scan.kspace), *each.shape[1:]), each.dtype) for each in own]
        for whole, each in zip(images, own, strict=True):
            whole[part.members.ravel()] = each
        fits |= dict.fromkeys([0] if problems.options.joint else part.members.ravel(), piece.fits[0])
        if piece.maps is not None:
            maps |= dict(zip(part.repetitions[:, 0, 0], piece.maps, strict=True))
    found = _stacked_maps([maps[index] for index in sorted(maps)]) if maps else None
    return images, [fits[index] for index in sorted(fits)], found


def _stacked_maps(maps: list[np.ndarray]) -> np.ndarray:
    """Returns (set, coil, z, y, x) maps as ([slice,] [set,] coil, [z,] y, x), as `reconstruct` takes them."""
    stacked = np.zeros((len(maps), max(map(len, maps)), *maps[0].shape[1:]), maps[0].dtype)
    for place, own in zip(stacked, maps, strict=True):
        place[: len(own)] = own
    return stacked.squeeze(tuple(axis for axis in (0, 1, 3) if stacked.shape[axis] == 1))
