"""The comparison as a picture: a panel for each measure, a dot for each person."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..describe.comparison import MEASURES, PersonResult, cohort_mean, values


def plot_bytes(results: Mapping[str, Sequence[PersonResult]], file_type: str) -> bytes:
    figure = Figure((11, 1.3 + 0.36 * len(results)), layout="constrained")
    panels = figure.subplots(1, len(MEASURES), sharey=True)
    for axes, (measure, title) in zip(panels, MEASURES.items(), strict=True):
        for row, entries in enumerate(results.values()):
            people = values(entries, measure)
            heights = row + np.linspace(-0.22, 0.22, len(people))
            axes.plot(people, heights, ".", color="#a9b8c4", markersize=4, clip_on=False)
            if found := cohort_mean(entries, measure):
                axes.plot((found.low, found.high), (row, row), color="#0b5394", linewidth=2)
                axes.plot(found.mean, row, "o", color="#0b5394", clip_on=False)
        if measure.endswith("_s"):
            axes.set(title=f"{title} (s)", xlim=(0, None))
        else:
            axes.set(title=title, xlim=(0, 1))
            axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(axis="x", color="#e8e8e8")
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(left=False)
    panels[0].set_yticks(range(len(results)), list(results))
    panels[0].set_ylim(len(results) - 0.5, -0.5)
    figure.supxlabel("Grey: each person. Blue: their mean, with its 95% interval.", fontsize=9)
    picture = io.BytesIO()
    figure.savefig(picture, format=file_type, dpi=110)
    return picture.getvalue()
