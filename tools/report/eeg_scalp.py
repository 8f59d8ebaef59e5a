"""A head seen from above, with a disc for each electrode. Values are not interpolated."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ...arrays import Floats
from ...hw.electrodes import position
from .style import GREY, new_figure

_HEAD = 5.3  # its radius, in the 10% steps of `position`
_ACROSS = 3


def placed(channels: Sequence[str]) -> bool:
    return any(map(position, channels))


def unplaced_words(channels: Sequence[str]) -> str:
    names = [name for name in channels if not position(name)]
    return f" Not drawn, as their place is unknown: {', '.join(names)}." if names else ""


def scalp_maps(
    maps: Sequence[tuple[str, Floats]],
    channels: Sequence[str],
    limits: tuple[float, float],
    unit: str,
    colours: str = "RdBu_r",
) -> Figure:
    """Each map is a title and (channels,) values. They share one scale; NaN is left hollow."""
    rows = -(-len(maps) // _ACROSS)
    figure = new_figure(2.9 * rows)
    scale = ScalarMappable(Normalize(*limits), colours)
    grid = figure.subplots(rows, min(len(maps), _ACROSS), squeeze=False).ravel()
    for axes in grid:
        axes.set_axis_off()
    for axes, (title, values) in zip(grid, maps, strict=False):
        _head(axes, channels, values, scale)
        axes.set_title(title, loc="center")
    figure.colorbar(scale, ax=list(grid), label=unit, shrink=0.75 / rows)
    return figure


def _head(axes: Axes, channels: Sequence[str], values: Floats, scale: ScalarMappable) -> None:
    axes.set(xlim=(-5.8, 5.8), ylim=(-5.8, 6.0), aspect="equal")
    axes.add_patch(Circle((0, 0), _HEAD, fill=False, color=GREY))
    axes.plot((-0.6, 0, 0.6), (_HEAD, _HEAD + 0.6, _HEAD), color=GREY, linewidth=1)
    axes.text(-5.6, -4.8, "Left", color=GREY)
    axes.text(5.6, -4.8, "Right", color=GREY, ha="right")
    for name, value in zip(channels, values, strict=True):
        if not (place := position(name)):
            continue
        right, forward = place  # on a square grid, which is rounded to fit the head
        x, y = right * np.sqrt(1 - forward**2 / 60), forward * np.sqrt(1 - right**2 / 60)
        colour = np.ravel(scale.to_rgba(np.array([value])))  # transparent for NaN
        known = bool(np.isfinite(value))
        disc = Circle((x, y), 0.47, fc=tuple(colour), ec=GREY, lw=0.4, ls="-" if known else ":")
        axes.add_patch(disc).set_in_layout(False)
        ink = "white" if known and colour[:3].mean() < 0.45 else "black"
        axes.text(x, y, name, size=5.5, color=ink, ha="center", va="center", in_layout=False)
