"""What a scanner's header says of the acquired grid and of the image that is wanted from it."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from jaxbcs.io.limits import check_size
from jaxbcs.mri.grids import central

LONGEST_HEADER = 1 << 24


@dataclass(frozen=True)
class Protocol:
    """Triples are (z, y, x), with x the readout. Fields of view are in millimetres, and 0 if unknown.

    Attributes:
        centre: The partition and the line that cross the centre of k-space.
        last_line: The last line that was acquired, if known.
        noise_bandwidth: The receiver's noise bandwidth, relative to its nominal one.
    """

    encoded: tuple[int, ...]
    encoded_view: tuple[float, ...]
    recon: tuple[int, ...]
    recon_view: tuple[float, ...]
    centre: tuple[int, ...] = (0, 0)
    last_line: int | None = None
    cartesian: bool = True
    noise_bandwidth: float = 1.0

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


def parse_header(xml: str, encoding: int = 0) -> Protocol:
    """Reads one encoding from an ISMRMRD header. Entities and external references are refused."""
    from defusedxml import DefusedXmlException, ElementTree

    if len(xml) > LONGEST_HEADER:
        raise ValueError(f"its XML header is longer than {LONGEST_HEADER} characters")
    try:
        root = ElementTree.fromstring(xml.strip("\0\ufeff \r\n"), forbid_dtd=True)
    except DefusedXmlException as error:
        raise ValueError("its XML header declares a document type or entities, which is refused") from error
    except ParseError as error:
        raise ValueError(f"its XML header is malformed: {error}") from error
    encodings = root.findall("{*}encoding")
    if encoding >= len(encodings):
        raise ValueError(f"its XML header lacks encoding {encoding}")
    node = encodings[encoding]
    encoded = tuple(int(_number(node, f"encodedSpace/matrixSize/{axis}", 1)) for axis in "zyx")
    limits = [f"encodingLimits/kspace_encoding_step_{step}" for step in (2, 1)]
    last_line = int(_number(node, f"{limits[1]}/maximum", 0))
    return Protocol(
        encoded=encoded,
        encoded_view=tuple(_number(node, f"encodedSpace/fieldOfView_mm/{axis}", 0) for axis in "zyx"),
        recon=tuple(
            int(_number(node, f"reconSpace/matrixSize/{axis}", size))
            for axis, size in zip("zyx", encoded, strict=True)
        ),
        recon_view=tuple(_number(node, f"reconSpace/fieldOfView_mm/{axis}", 0) for axis in "zyx"),
        centre=tuple(
            int(_number(node, f"{limit}/center", size // 2))
            for limit, size in zip(limits, encoded, strict=False)
        ),
        last_line=last_line or None,
        cartesian=node.findtext("{*}trajectory", "cartesian").strip() in ("cartesian", "epi"),
        noise_bandwidth=_number(root, "acquisitionSystemInformation/relativeReceiverNoiseBandwidth", 0) or 1,
    )


def _number(node: Element, path: str, default: float) -> float:
    text = node.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/")))
    try:
        number = default if text is None else float(text)
    except ValueError:
        number = -1
    if not 0 <= number < 2**32:
        raise ValueError(f"its XML header has {text!r} for {path}")
    return number
