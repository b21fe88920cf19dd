"""ISMRMRD's XML header, which fastMRI's files hold too."""

from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from jaxbcs.io.scanners.epi import Trapezoid
from jaxbcs.io.scanners.protocol import Protocol

LONGEST = 1 << 24


class Header:
    """The parsed header. Entities and external references are refused."""

    def __init__(self, xml: str) -> None:
        if len(xml) > LONGEST:
            raise ValueError(f"its XML header is longer than {LONGEST} characters")
        try:
            self._root = ElementTree.fromstring(xml.strip("\0\ufeff \r\n"), forbid_dtd=True)
        except DefusedXmlException as error:
            raise ValueError(
                "its XML header declares a document type or entities, which is refused"
            ) from error
        except ParseError as error:
            raise ValueError(f"its XML header is malformed: {error}") from error

    @property
    def vendor(self) -> str:
        """The scanner's maker in small letters, or "" if it is not named."""
        return _text(self._root, "acquisitionSystemInformation/systemVendor").lower()

    @property
    def is_siemens(self) -> bool:
        """Whether the file was converted from a Siemens scanner's."""
        return "siemens" in self.vendor

    @property
    def echo_times(self) -> list[float]:
        """Each echo's time in seconds, as far as they are given."""
        return [float(time.text or 0) / 1000 for time in self._root.findall("{*}sequenceParameters/{*}TE")]

    @property
    def has_pilot_tone(self) -> bool:
        """Whether the scan had a pilot tone, as OCMR's files say it."""
        parameters = self._root.findall("{*}userParameters/{*}userParameterLong")
        return any(_text(each, "name") == "PilotTone" and _text(each, "value") == "1" for each in parameters)

    def protocol(self, encoding: int = 0) -> Protocol:
        """Returns the grid and the wanted image of one of the file's encodings."""
        node = self._encoding(encoding)
        encoded = tuple(int(_number(node, f"encodedSpace/matrixSize/{axis}", 1)) for axis in "zyx")
        limits = [f"encodingLimits/kspace_encoding_step_{step}" for step in (2, 1)]
        bandwidth = _number(self._root, "acquisitionSystemInformation/relativeReceiverNoiseBandwidth", 0)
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
            last_line=int(_number(node, f"{limits[1]}/maximum", 0)) or None,
            cartesian=_text(node, "trajectory") in ("", "cartesian", "epi"),
            noise_bandwidth=bandwidth or 1,
            calibration=_text(node, "parallelImaging/calibrationMode").replace("external", "separate"),
            bands=int(_number(node, "parallelImaging/multiband/multiband_factor", 1)),
        )

    def trapezoid(self, encoding: int) -> Trapezoid | None:
        """Returns the readout gradient of an EPI scan, if the encoding describes it as Gadgetron expects."""
        values = {
            _text(parameter, "name"): _number(parameter, "value", 0)
            for parameter in self._encoding(encoding).findall("{*}trajectoryDescription/*[{*}name]")
            if _text(parameter, "name").endswith(("Time", "numSamples"))
        }
        up, flat, down = (values.get(f"{part}Time", 0) for part in ("rampUp", "flatTop", "rampDown"))
        duration = values.get("dwellTime", 0) * values.get("numSamples", 0)
        if not (duration and up and down):
            return None
        return Trapezoid(up, flat, down, start=(up + flat + down - duration) / 2, duration=duration)

    def _encoding(self, index: int) -> Element:
        encodings = self._root.findall("{*}encoding")
        if index >= len(encodings):
            raise ValueError(f"its XML header lacks encoding {index}")
        return encodings[index]


def _text(node: Element, path: str) -> str:
    return node.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/")), "").strip()


def _number(node: Element, path: str, default: float) -> float:
    text = _text(node, path)
    try:
        number = float(text or default)
    except ValueError:
        number = -1
    if not 0 <= number < 2**32:
        raise ValueError(f"its XML header has {text!r} for {path}")
    return number
