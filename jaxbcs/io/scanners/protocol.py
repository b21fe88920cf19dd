"""What a scanner's header says of the acquired grid and of the image that is wanted from it."""

from dataclasses import dataclass

from jaxbcs.io.limits import check_size
from jaxbcs.mri.grids import central


@dataclass(frozen=True)
class Protocol:
    """Triples are (z, y, x), with x the readout. Fields of view are in millimetres, and 0 if unknown.

    Attributes:
        centre: The partition and the line that cross the centre of k-space.
        last_line: The last line that was acquired, if known.
        noise_bandwidth: The receiver's noise bandwidth, relative to its nominal one.
        calibration: "embedded" in the image's lines, a "separate" scan, or anything else if unknown.
        bands: How many slices were excited at once.
    """

    encoded: tuple[int, ...]
    encoded_view: tuple[float, ...]
    recon: tuple[int, ...]
    recon_view: tuple[float, ...]
    centre: tuple[int, ...] = (0, 0)
    last_line: int | None = None
    cartesian: bool = True
    noise_bandwidth: float = 1.0
    calibration: str = ""
    bands: int = 1

    def __post_init__(self) -> None:
        if min(*self.encoded, *self.recon) < 1:
            raise ValueError(f"its header has an empty matrix: encoded {self.encoded}, recon {self.recon}")
        check_size("the image", self.interpolated, 8)
        if any(whole > 16 * size for whole, size in zip(self.interpolated, self.encoded, strict=True)):
            raise ValueError(f"its header asks for a {self.interpolated} image from a {self.encoded} matrix")

    @property
    def interpolated(self) -> tuple[int, ...]:
        """The encoded field of view, in voxels of the wanted size."""
        sizes = []
        for encoded, recon, view, wanted in zip(
            self.encoded, self.recon, self.encoded_view, self.recon_view, strict=True
        ):
            size = round(view * recon / wanted) if view > 0 and wanted > 0 else max(encoded, recon)
            sizes.append(max(size, 1) if encoded > 1 else 1)
        return tuple(sizes)

    @property
    def window(self) -> tuple[slice, ...]:
        """The wanted part of the interpolated image."""
        return tuple(
            central(whole, min(whole, kept))
            for whole, kept in zip(self.interpolated, self.recon, strict=True)
        )

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The wanted voxel's size."""
        if min(self.recon_view) <= 0:
            return None
        return tuple(view / size for view, size in zip(self.recon_view, self.recon, strict=True))
