"""The report's last row: what was measured, what was learned, and how the solver fared."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxbcs.io.images.png import mosaic
from jaxbcs.mri.result import Fit
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.summary import misfits
from jaxbcs.plot.drawing import ACCENT, ALARM, CLUSTER_COLOURS, FAINT, INK, Panel, chart, picture
from jaxbcs.plot.view import View


def panels(view: View) -> list[Panel]:
    """Returns those panels for which the fit has the figures."""
    fit = view.fit
    row: list[Panel] = [partial(_sampling, view.scan, view.slice_index), partial(_filters, fit)]
    if fit.clusters is not None:
        row.append(partial(_clusters, fit.clusters))
    row += _curve_panels(fit)
    if misfits(fit)[1]:
        row.append(partial(_misfits, fit))
    return row


def _sampling(scan: Scan, slice_index: int, axes: Axes) -> None:
    frame = scan.mask.shape[1] // 2
    mask, title = scan.mask[slice_index, frame], f"Sampling: {scan.acceleration:.2f}x"
    if scan.trajectory is None:
        views = [mask.take(size // 2, axis) for axis, size in enumerate(mask.shape)]
        # Of a volume, show the plane across the readouts, which varies along both its axes.
        views.sort(key=lambda view: min(np.count_nonzero(np.diff(view, axis=axis)) for axis in (0, 1)))
        picture(axes, (views[-1] if len(mask) > 1 else mask[0]).astype(np.float32), title)
    else:
        y, x = scan.trajectory[frame % len(scan.trajectory), mask, -2:].T
        reach = max(np.abs(y).max(), np.abs(x).max())
        counts, _, _ = np.histogram2d(y, x, bins=270, range=[(-reach, reach)] * 2)
        picture(axes, np.log1p(counts), title, top=1.5)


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
    kind = f"1 of {len(fit.transform)}" if fit.transform.ndim > 2 else "x".join(map(str, shape))
    picture(axes, np.pad(mosaic(framed, 0), ((1, 0), (1, 0))), f"Learned filters ({kind})")


def _clusters(clusters: np.ndarray, axes: Axes) -> None:
    plane = clusters[tuple(size // 2 for size in clusters.shape[:-2])]
    picture(axes, plane % 20, f"Clusters ({len(np.unique(clusters))})", CLUSTER_COLOURS, top=19)


def _curve_panels(fit: Fit) -> list[Panel]:
    """Returns the objective's panel, and the most telling of the others that the history has."""
    names = {"psnr": "PSNR (dB)", "held_out": "Validation error", "change": "Change per iteration"}
    drawn = [name for name in names if np.isfinite(fit.history.get(name, np.nan)).any()][:1]
    titles = {"objective": "Objective"} | {name: names[name] for name in drawn}
    return [partial(_curve, fit, name, title) for name, title in titles.items() if name in fit.history]


def _curve(fit: Fit, name: str, title: str, axes: Axes) -> None:
    """Joins the iterations that have a value: only some are scored on the validation samples."""
    known = np.flatnonzero(np.isfinite(fit.history[name]))
    values = fit.history[name][known]
    if name != "psnr" and len(values) and values.min() > 0 and values.max() > 30 * values.min():
        values, title = np.log10(values), f"{title} (log10)"
    few = len(values) < 5 or len(values) < len(fit.history[name])
    axes.plot(known + 1, values, color=ACCENT, marker="." if few else "", markersize=4, linewidth=1.2)
    if searched := fit.settings.get("search_iterations"):
        axes.axvspan(0.5, searched + 0.5, color=FAINT, alpha=0.1, linewidth=0)
        axes.text(0.07, 0.02, "search", size=8, color=FAINT, transform=axes.transAxes)
    chart(axes, title, "iteration")


def _misfits(fit: Fit, axes: Axes) -> None:
    """Shows the residual and the validation error beside the noise, which no image can explain."""
    yardstick, ratios = misfits(fit)
    heights = np.nan_to_num(list(ratios.values()), posinf=0)
    labels = [label.replace(" ", "\n") for label in ratios]
    bars = axes.bar(labels, heights, 0.6, color=ACCENT if fit.status == "ok" else ALARM)
    axes.bar_label(bars, [f"{ratio:.3g}" for ratio in ratios.values()], size=9, color=INK, padding=2)
    if yardstick == "noise":
        axes.axhline(1, color=FAINT, linestyle="--", linewidth=1, zorder=0)
    axes.set_ylim(0, 1.2 * max(heights.max(), yardstick == "noise") or 1)
    chart(axes, f"Misfit over {yardstick}")
