"""The one-page report of a reconstruction."""

import math
import os
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from jaxbcs.io.atomic import replacing
from jaxbcs.io.images.png import mosaic
from jaxbcs.metrics import psnr
from jaxbcs.mri.result import Fit, Result
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.summary import settings_line

__all__ = ["report"]

Panel = Callable[[Axes], None]

WIDTH, HEIGHT, MARGIN, GAP = 12.8, 8.8, 0.3, 0.15  # inches
ERROR_GAIN = 5  # the error map saturates at the image's white level over this
INK, FAINT, ACCENT = "#1c2430", "#667080", "#1f6fb2"


def report(result: Result, scan: Scan, path: str | os.PathLike[str] | None = None, title: str = "") -> Figure:
    """Draws the images, the sampling, the learned filters and the convergence, and saves a PNG to `path`.

    Errors are shown against `scan.reference`, if there is one. Of several slices or frames, the middle
    one is shown; PSNR is that of the whole image.
    """
    figure = Figure((WIDTH, HEIGHT), dpi=100)
    canvas = FigureCanvasAgg(figure)
    shown = {name: size // 2 for name, size in zip(result.axes[:-2], result.image.shape, strict=False)}
    slice_index = 0
    for name, size in zip(shown, result.image.shape, strict=False):
        if name not in ("time", "z"):
            slice_index = slice_index * size + shown[name]
    fit = result.fits[slice_index if len(result.fits) > 1 else 0]
    where = ", ".join(f"{name} {index}" for name, index in shown.items())
    heading = f"{title or 'Reconstruction'}{f'  ({where})' if where else ''}"
    figure.text(MARGIN / WIDTH, 0.96, heading, size=15, weight="bold", color=INK, parse_math=False)
    caption = "\n".join(textwrap.wrap(settings_line(fit), 170, max_lines=2))
    figure.text(MARGIN / WIDTH, 0.945, caption, size=9, color=FAINT, va="top", parse_math=False)

    _row(figure, _image_panels(result, scan, tuple(shown.values())), top=7.55, height=4.0)
    pictures: list[Panel] = [partial(_sampling, scan, slice_index), partial(_filters, fit)]
    if fit.clusters is not None:
        pictures.append(partial(_clusters, fit.clusters))
    _row(figure, [*pictures, *_curve_panels(fit)], top=3.05, height=2.75)
    if path is not None:
        canvas.draw()
        with replacing(Path(path)) as draft:
            Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(
                draft, "PNG", compress_level=1
            )
    return figure


def _row(figure: Figure, panels: list[Panel], top: float, height: float) -> None:
    width = (WIDTH - 2 * MARGIN - GAP * (len(panels) - 1)) / len(panels)
    height = min(height, width)
    for place, panel in enumerate(panels):
        left = MARGIN + place * (width + GAP)
        panel(figure.add_axes((left / WIDTH, (top - height) / HEIGHT, width / WIDTH, height / HEIGHT)))


def _image_panels(result: Result, scan: Scan, index: tuple[int, ...]) -> list[Panel]:
    before, after = np.abs(result.zero_filled[index]), np.abs(result.image[index])
    truth = None if scan.reference is None else np.abs(scan.reference[index])
    white = float(np.percentile(np.nan_to_num(after if truth is None else truth), 99.8)) or 1.0
    spacing = scan.geometry.spacing if scan.geometry else (1, 1, 1)
    show = partial(_picture, aspect=spacing[1] / spacing[2])
    panels: list[Panel] = []
    for name, whole, plane in (
        ("Zero-filled", result.zero_filled, before),
        ("Reconstructed", result.image, after),
    ):
        score = "" if scan.reference is None else f": {float(psnr(whole, scan.reference)):.2f} dB"
        panels.append(partial(show, values=plane / white, title=name + score))
    name, other = ("Change", before) if truth is None else ("Error", truth)
    error = np.abs(after - other) * ERROR_GAIN / white
    return [
        *panels,
        partial(show, values=error, title=f"{name}, amplified {ERROR_GAIN} times", colours="magma"),
    ]


def _picture(
    axes: Axes, values: np.ndarray, title: str, colours: str = "gray", aspect: float = 1, top: float = 1
) -> None:
    crisp = colours != "gray" or max(values.shape) < 128
    axes.imshow(
        values,
        colours,
        vmin=0,
        vmax=top,
        aspect=aspect,
        interpolation="nearest" if crisp else "auto",
        interpolation_stage="data",
    )
    axes.set_axis_off()
    _title(axes, title)


def _title(axes: Axes, title: str) -> None:
    axes.set_title(title, size=11, color=INK, y=1)  # a fixed y spares matplotlib a search for room


def _sampling(scan: Scan, slice_index: int, axes: Axes) -> None:
    frame = scan.mask.shape[1] // 2
    mask, title = scan.mask[slice_index, frame], f"Sampling: {scan.acceleration:.2f}x"
    if scan.trajectory is None:
        views = [mask.take(size // 2, axis) for axis, size in enumerate(mask.shape)]
        # Of a volume, show the plane across the readouts, which varies along both its axes.
        views.sort(key=lambda view: min(np.count_nonzero(np.diff(view, axis=axis)) for axis in (0, 1)))
        _picture(axes, (views[-1] if len(mask) > 1 else mask[0]).astype(np.float32), title)
    else:
        y, x = scan.trajectory[frame % len(scan.trajectory), mask, -2:].T
        reach = max(np.abs(y).max(), np.abs(x).max())
        counts, _, _ = np.histogram2d(y, x, bins=270, range=[(-reach, reach)] * 2)
        _picture(axes, np.log1p(counts), title, top=1.5)


def _filters(fit: Fit, axes: Axes) -> None:
    """Shows the real part of each row of W as a patch, or as the first plane of one."""
    rows = fit.transform.reshape(-1, *fit.transform.shape[-2:])[0]
    side = math.isqrt(len(rows))
    patch = fit.settings.get("patch")
    shape = tuple(patch) if isinstance(patch, list | tuple) else (side, side)
    shape = shape if math.prod(shape) == len(rows) else (1, len(rows))
    rows = np.nan_to_num(rows)
    rows = (rows * np.exp(-0.5j * np.angle(np.sum(rows**2, axis=1, keepdims=True)))).real  # as real as can be
    atoms = rows.reshape(len(rows), -1, *(1, *shape)[-2:])[:, 0]
    atoms = 0.5 + atoms / (2 * np.abs(rows).max(axis=1)[:, None, None] + 1e-30)
    framed = np.pad(atoms, ((0, 0), (0, 1), (0, 1)), constant_values=0)
    kind = f"first of {len(fit.transform)}" if fit.transform.ndim > 2 else "x".join(map(str, shape))
    _picture(axes, np.pad(mosaic(framed, 0), ((1, 0), (1, 0))), f"Learned filters ({kind})")


def _clusters(clusters: np.ndarray, axes: Axes) -> None:
    plane = clusters[tuple(size // 2 for size in clusters.shape[:-2])]
    _picture(axes, plane % 20, f"Clusters ({len(np.unique(clusters))})", "tab20", top=19)


def _curve_panels(fit: Fit) -> list[Panel]:
    """Returns the objective's panel, and the most telling of the others that the history has."""
    names = {"psnr": "PSNR (dB)", "held_out": "Held-out error", "change": "Change per iteration"}
    drawn = [name for name in names if np.isfinite(fit.history.get(name, np.nan)).any()][:1]
    titles = {"objective": "Objective"} | {name: names[name] for name in drawn}
    return [partial(_curve, fit, name, title) for name, title in titles.items() if name in fit.history]


def _curve(fit: Fit, name: str, title: str, axes: Axes) -> None:
    values = fit.history[name]
    left, bottom, width, height = axes.get_position().bounds
    indent, lift = 0.5 / WIDTH, 0.35 / HEIGHT  # room for the ticks
    axes.set_position((left + indent, bottom + lift, width - indent, height - lift))
    finite = values[np.isfinite(values)]
    if name != "psnr" and len(finite) and finite.min() > 0 and finite.max() > 30 * finite.min():
        values, title = np.log10(values), f"{title} (log10)"
    axes.plot(np.arange(1, len(values) + 1), values, color=ACCENT, marker="." if len(values) < 5 else "")
    if searched := fit.settings.get("search_iterations"):
        axes.axvspan(0.5, searched + 0.5, color=FAINT, alpha=0.1, linewidth=0)
        axes.text(0.07, 0.02, "search", size=8, color=FAINT, transform=axes.transAxes)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_formatter("{x:.4g}")
    axes.tick_params(labelsize=8, colors=FAINT, length=2)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(FAINT)
    axes.set_xlabel("iteration", size=8, color=FAINT, labelpad=2)
    _title(axes, title)
