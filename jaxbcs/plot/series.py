"""The report's rows for a series: some frames, and how the signal runs through them."""

import math
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from jaxbcs.mri.result import Fit
from jaxbcs.plot.drawing import CLUSTER_COLOURS, FAINT, Panel, chart, picture
from jaxbcs.plot.view import View, white_level

FRAMES = 6
PHASE_COLOURS = "hsv"  # cyclic, and nowhere dark, since darkness stands for no signal


def frames(view: View) -> list[Panel]:
    """Returns evenly spaced frames, on one grey scale."""
    assert view.series
    planes = np.abs(view.along(view.series))
    chosen = np.linspace(0, len(planes) - 1, min(FRAMES, len(planes))).round().astype(int)
    show = partial(picture, aspect=view.aspect, top=white_level(planes))
    return [partial(show, values=planes[index], title=f"{_noun(view).title()} {index}") for index in chosen]


def courses(view: View) -> list[Panel]:
    """Returns a profile through the series and, where they exist, a phase difference and learned curves."""
    panels: list[Panel] = [partial(_profile, view)]
    if encoded := next((name for name in ("echo", "set") if view.place.get(name)), None):
        panels.append(partial(_phase_difference, view, encoded))
    if (curves := _learned_curves(view.fit, dimensions=2 + ("z" in view.place))) is not None:
        panels.append(partial(_curves, curves, _noun(view)))
    return panels


def _noun(view: View) -> str:
    return "frame" if view.series == "time" else str(view.series)


def _profile(view: View, axes: Axes) -> None:
    """Shows the column that changes most, with the frames side by side."""
    assert view.series
    planes = np.nan_to_num(np.abs(view.along(view.series)))
    planes = planes / white_level(planes)
    column = int(planes.var(axis=0).sum(axis=0).argmax())
    axes.imshow(planes[:, :, column].T, "gray", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    chart(axes, f"Profile of column {column}", _noun(view))
    axes.set_box_aspect(0.6)


def _phase_difference(view: View, axis: str, axes: Axes) -> None:
    """Shows the phase as the hue, and fades it to black where there is too little signal to have one."""
    first, second = np.nan_to_num(view.along(axis)[:2])
    scale = ScalarMappable(Normalize(-np.pi, np.pi), PHASE_COLOURS)
    hues = scale.to_rgba(np.angle(second * np.exp(-1j * np.angle(first))))[..., :3]
    brightness = np.minimum(2 * np.abs(first) / white_level(first), 1)
    picture(axes, hues * brightness[..., None], f"Phase of {axis} 1 minus {axis} 0", aspect=view.aspect)
    bar = axes.figure.colorbar(scale, axes.inset_axes((1.03, 0, 0.04, 1)))
    bar.set_ticks([-np.pi, 0, np.pi], labels=["-π", "0", "π"])
    bar.ax.tick_params(labelsize=8, colors=FAINT, length=2)


def _learned_curves(fit: Fit, dimensions: int) -> dict[int, np.ndarray] | None:
    """Returns, by cluster, the course of each transform's first filter, if a union's patches span frames."""
    patch = fit.settings.get("patch")
    if fit.transform.ndim < 3 or not isinstance(patch, list | tuple) or len(patch) <= dimensions:
        return None
    if patch[0] == 1 or math.prod(patch) != fit.transform.shape[-1]:
        return None
    filters = np.nan_to_num(fit.transform[:, 0]).reshape(len(fit.transform), patch[0], -1)
    used = range(len(filters)) if fit.clusters is None else np.unique(fit.clusters).tolist()
    return {cluster: np.linalg.norm(filters[cluster], axis=-1) for cluster in used}


def _curves(curves: dict[int, np.ndarray], noun: str, axes: Axes) -> None:
    for cluster, curve in curves.items():
        axes.plot(curve, color=colormaps[CLUSTER_COLOURS](cluster % 20))
    axes.set_ylim(bottom=0)
    chart(axes, "Signal curves, one for each cluster", f"{noun} of a patch")
    axes.set_box_aspect(0.6)
