"""PNG pictures, through Pillow."""

import math
from pathlib import Path

import numpy as np
import PIL.Image

from jaxbcs.io.images.image import Image
from jaxbcs.io.limits import BEST_COMPRESSION, check_size


def read(path: Path) -> Image:
    """Returns the grey levels as stored. Colour becomes luminance."""
    with PIL.Image.open(path, formats=["PNG"]) as picture:
        check_size("the picture", picture.size, 1, 8 * BEST_COMPRESSION * path.stat().st_size)
        return Image(np.asarray(picture.convert("F")), ("y", "x"))


def save(path: Path, image: Image) -> None:
    """Writes magnitudes in 8 bits, with the peak white. Slices and frames are tiled, row by row."""
    sheet = mosaic(np.abs(image.values).reshape(-1, *image.values.shape[-2:]), 0)
    PIL.Image.fromarray(np.rint(sheet / (sheet.max() or 1) * 255).astype(np.uint8)).save(path, "PNG")


def mosaic(planes: np.ndarray, blank: float) -> np.ndarray:
    """Returns (count, y, x) planes side by side in a square sheet, filled up with `blank`."""
    count, height, width = planes.shape
    columns = math.ceil(math.sqrt(count))
    tiles = np.pad(planes, ((0, -count % columns), (0, 0), (0, 0)), constant_values=blank)
    return tiles.reshape(-1, columns, height, width).swapaxes(1, 2).reshape(-1, columns * width)
