"""The layout of a Siemens raw data file: measurements, each a header and a chain of blocks.

twixtools parses each of those. The walk is done here, so that a damaged file cannot stall or mislead it.
"""

import io
import re
import struct
from contextlib import redirect_stdout
from typing import Any, BinaryIO, NamedTuple

from jaxbcs.io.limits import check_size

try:
    from twixtools.mdb import Mdb
    from twixtools.twixprot import parse_twix_hdr
except ImportError as error:
    raise ImportError('reading Siemens files needs twixtools: pip install "jaxbcs[twix]"') from error

DIRECTORY_ENTRY = 152  # bytes
SMALLEST_BLOCK = 128
BUFFER = re.compile(rb"\w{4,40}\0(.{4})", re.DOTALL)  # a part of the header: its name, and its length


class Measurement(NamedTuple):
    """Where a measurement lies in its file."""

    file: BinaryIO
    start: int
    end: int
    modern: bool  # software version VD or later

    def header(self) -> dict[str, Any]:
        """Returns the protocol's buffers by name, parsed, and as text under names that end in _raw."""
        self._first_block()
        self.file.seek(self.start)
        with redirect_stdout(io.StringIO()):
            header = parse_twix_hdr(self.file)
        if not {"Config", "MeasYaps"} <= header.keys():
            raise ValueError("its header is damaged: the protocol is missing")
        return header

    def blocks(self) -> tuple[list[Any], bool]:
        """Returns the blocks that hold samples, and whether the one that ends the acquisition follows."""
        blocks: list[Any] = []
        position = self._first_block()
        while position + SMALLEST_BLOCK <= self.end:
            self.file.seek(position)
            try:
                block = Mdb(self.file, self.modern)
            except ValueError as error:
                raise ValueError("a readout's header is damaged, or the file is truncated") from error
            if block.is_flag_set("ACQEND"):
                return blocks, True
            if block.dma_len < SMALLEST_BLOCK or position + int(block.dma_len) > self.end:
                raise ValueError("a readout's header is damaged, or the file is truncated")
            if not block.is_flag_set("SYNCDATA"):
                blocks.append(block)
            position += int(block.dma_len)
        return blocks, False

    def _first_block(self) -> int:
        """Returns where the header ends, once sure that its lengths agree."""
        self.file.seek(self.start)
        length, buffers = struct.unpack("<2I", self.file.read(8))
        check_size("the header", (length,), 1, self.end - self.start)
        content, position = self.file.read(max(0, length - 8)), 0
        for _ in range(buffers):
            found = BUFFER.match(content, position)
            if not found or (position := found.end() + int.from_bytes(found[1], "little")) > len(content):
                raise ValueError("its header is damaged: its parts do not fit in it")
        return self.start + length


def measurements(file: BinaryIO) -> list[Measurement]:
    """Returns the file's measurements, once sure that it holds all of each."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    first, count = struct.unpack("<2I", file.read(8))
    if first >= 10000:  # before version VD, the length of the one header
        return [Measurement(file, 0, size, modern=False)]
    entries, found = file.read(DIRECTORY_ENTRY * count), []
    for index in range(count):
        start, length = struct.unpack_from("<2Q", entries, DIRECTORY_ENTRY * index + 8)
        check_size("the measurement", (start + max(length, 8),), 1, size)
        found.append(Measurement(file, start, start + length if length else size, modern=True))
    return found
