"""The two kinds of panel, pictures and charts, in the report's style."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

Panel = Callable[[Axes], None]

INK, FAINT, ACCENT, ALARM = "#1c2430", "#667080", "#1f6fb2", "#b3261e"
CLUSTER_COLOURS = "tab20"
INDENT, LIFT = 0.5, 0.35  # inches: room for a chart's ticks


def picture(
    axes: Axes, values: np.ndarray, title: str, colours: str = "gray", aspect: float = 1, top: float = 1
) -> None:
    """Draws values from 0 to `top`, or RGB colours."""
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


def chart(axes: Axes, title: str, counted: str | None = None) -> None:
    """Sets a panel up for lines or bars. Its horizontal axis may count something."""
    left, bottom, width, height = axes.get_position().bounds
    indent, lift = np.array([INDENT, LIFT]) * axes.figure.dpi / axes.figure.bbox.size
    axes.set_position((left + indent, bottom + lift, width - indent, height - lift))
    if counted:
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.set_xlabel(counted, size=8, color=FAINT, labelpad=2)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_formatter("{x:.4g}")
    axes.tick_params(labelsize=8, colors=FAINT, length=2)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(FAINT)
    _title(axes, title)


def _title(axes: Axes, title: str) -> None:
    axes.set_title(title, size=11, color=INK, y=1)  # a fixed y spares matplotlib a search for room
