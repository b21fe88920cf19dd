"""The one-page report of a reconstruction."""

import os
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from PIL import Image

from jaxbcs.io.atomic import replacing
from jaxbcs.mri.result import Fit, Result
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.summary import account
from jaxbcs.mri.verification import warnings_of
from jaxbcs.plot import images, series, solving
from jaxbcs.plot.drawing import ALARM, FAINT, INK, Panel
from jaxbcs.plot.view import View

__all__ = ["report"]

WIDTH, HEIGHT, MARGIN, GAP = 12.8, 8.8, 0.3, 0.15  # inches; a series or a warning adds to the height
HEADER, TITLE, LINE = 0.8, 0.45, 0.2  # the room for the heading, for a row's titles, and for a warning's line
MOST_WARNINGS = 4


def report(result: Result, scan: Scan, path: str | os.PathLike[str] | None = None, title: str = "") -> Figure:
    """Draws the images, the sampling, what was learned and how well it fits, and saves a PNG to `path`.

    Errors are shown against `scan.reference`, if there is one. Of several slices, the middle one is
    shown; PSNR and the warnings are those of the whole image. A series gets two more rows.
    """
    view = View.middle(result, scan)
    rows = [(images.panels(view), 4.0)]
    if view.series:
        rows += [(series.frames(view), 1.9), (series.courses(view), 2.4)]
    rows.append((solving.panels(view), 2.75))
    warnings = _warnings(result)
    height = HEIGHT + LINE * len(warnings) + sum(TITLE + room for _, room in rows[1:-1])
    figure = Figure((WIDTH, height), dpi=100)
    canvas = FigureCanvasAgg(figure)
    where = ", ".join(f"{name} {index}" for name, index in view.place.items())
    _header(figure, f"{title or 'Reconstruction'}{f'  ({where})' if where else ''}", view.fit, warnings)
    top = height - HEADER - LINE * len(warnings)
    for panels, room in rows:
        _row(figure, panels, top - TITLE, room)
        top -= TITLE + room
    if path is not None:
        canvas.draw()
        with replacing(Path(path)) as draft:
            Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(
                draft, "PNG", compress_level=1
            )
    return figure


def _warnings(result: Result) -> list[str]:
    every = warnings_of(result)
    lines = [line for warning in every[:MOST_WARNINGS] for line in textwrap.wrap(f"Warning: {warning}", 150)]
    return lines + [f"and {len(every) - MOST_WARNINGS} more"] * (len(every) > MOST_WARNINGS)


def _header(figure: Figure, heading: str, fit: Fit, warnings: list[str]) -> None:
    def write(text: str, below_top: float, size: int, colour: str, weight: str = "normal") -> None:
        x, y = MARGIN / WIDTH, 1 - below_top / figure.get_figheight()
        figure.text(x, y, text, size=size, color=colour, weight=weight, va="top", parse_math=False)

    write(_drawable(heading), 0.18, 15, INK, "bold")
    write("\n".join(textwrap.wrap(account(fit), 150, max_lines=2)), 0.5, 10, FAINT)
    for number, line in enumerate(warnings):
        write(line, HEADER + 0.05 + LINE * number, 10, ALARM)


def _drawable(text: str) -> str:
    """Spells out the characters that the font lacks, of which a file's name may have any."""
    known = get_font(findfont(FontProperties(weight="bold"))).get_charmap()
    return "".join(
        letter if ord(letter) in known or letter == "\n" else ascii(letter)[1:-1] for letter in text
    )


def _row(figure: Figure, panels: list[Panel], top: float, height: float) -> None:
    width = (WIDTH - 2 * MARGIN - GAP * (len(panels) - 1)) / len(panels)
    height, page = min(height, width), figure.get_figheight()
    for place, panel in enumerate(panels):
        left = MARGIN + place * (width + GAP)
        panel(figure.add_axes((left / WIDTH, (top - height) / page, width / WIDTH, height / page)))
