"""What is known of a slice's receive coils, for all of its echoes, frames and repetitions."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from jaxbcs.mri.coils import channels, espirit
from jaxbcs.mri.coils.calibration import Centre
from jaxbcs.mri.scan import Scan

WEAKEST = 0.01  # of the maps' typical norm: dividing by less would only magnify noise


@dataclass(frozen=True)
class CoilChoices:
    """What the user has fixed, as `reconstruct` describes it."""

    coils: int | None = None
    map_sets: int | None = None
    map_crop: float | None = None

    def __post_init__(self) -> None:
        if self.coils is not None and (not isinstance(self.coils, int | np.integer) or self.coils < 1):
            raise ValueError(f"coils must be a positive whole number, not {self.coils!r}")
        if self.map_sets not in (None, 1, 2):
            raise ValueError(f"map_sets must be 1 or 2, not {self.map_sets!r}")
        if self.map_crop is not None and not 0 <= self.map_crop < 1:
            raise ValueError(f"map_crop must be at least 0 and below 1, not {self.map_crop!r}")


@dataclass(frozen=True, eq=False)
class Receivers:
    """The virtual coils that the solver sees.

    Attributes:
        mixing: From the scan's coils to these: whitening, then compression.
        maps: Their sensitivities, with unit norm, so that the noise is even over the solver's image.
        shading: The solver's image times this is in the scan's units. None stands for 1.
        noise: The standard deviation of one of their samples, if the scan has noise readouts.
        settings: The "coils" kept, the source of the "maps", "map_sets" and "map_crop"; None if unused.
    """

    mixing: channels.Mixing
    maps: Complex[np.ndarray, "set coil z y x"] | None
    shading: Float[np.ndarray, "set z y x"] | None
    noise: float | None
    settings: dict[str, Any]

    @property
    def estimated(self) -> bool:
        """Whether the maps come from the scan itself."""
        return self.settings["maps"] not in (None, "given")

    def scanner_maps(self) -> Complex[np.ndarray, "set coil z y x"]:
        """Returns the maps of the scan's own coils."""
        assert self.maps is not None
        maps = np.stack([channels.mixed(np.linalg.pinv(self.mixing), one) for one in self.maps])
        return maps if self.shading is None else maps / np.where(self.shading > 0, self.shading, 1)[:, None]


def receivers_of(scan: Scan, centre: Centre | None, choices: CoilChoices) -> Receivers:
    """Whitens and compresses the coils of a scan of one slice, and finds maps if it has none.

    Slices that are given the same `coils` and `map_sets` come out with the same shapes.
    """
    mixing, noise = np.eye(scan.kspace.shape[1]), None
    if scan.noise is not None and scan.noise.any():
        mixing, noise = channels.whitening(scan.noise)
    if centre is not None:
        signal = np.stack(centre.contrasts or [centre.kspace], axis=1)
        mixing = channels.compression(channels.mixed(mixing, signal), choices.coils) @ mixing
    maps, shading, source, crop = None, None, None, None
    if scan.maps is not None:
        maps, source = np.stack([channels.mixed(mixing, one_set) for one_set in scan.maps[0]]), "given"
        norms = _norms(maps)
        shading = (norms > 0) / np.maximum(norms, WEAKEST * np.median(norms[norms > 0]) if norms.any() else 1)
        maps = maps * shading[:, None]
    elif centre is not None and len(mixing) > 1:
        crop = espirit.CROP if choices.map_crop is None else float(choices.map_crop)
        centre = centre.mapped(partial(channels.mixed, mixing))
        maps, source = espirit.estimate_maps(centre, scan.grid, choices.map_sets, crop)
        if noise is not None:  # whitening must not shade the image
            shading = _norms(np.stack([channels.mixed(np.linalg.pinv(mixing), one) for one in maps]))
    sets = None if maps is None else len(maps)
    settings = {"coils": len(mixing), "maps": source, "map_sets": sets, "map_crop": crop}
    return Receivers(mixing, maps, shading, noise, settings)


def _norms(maps: Complex[np.ndarray, "set coil z y x"]) -> Float[np.ndarray, "set z y x"]:
    return np.hypot.reduce(abs(maps), axis=1)
