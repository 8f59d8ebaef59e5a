"""One look for every plot. The colours stay apart for colour-blind readers and in grey print."""

import contextlib
import warnings
from collections.abc import Iterator

import matplotlib
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

BLUE, ORANGE, GREEN, RED, GREY, PALE = (
    "#0b6aa8",
    "#d97a00",
    "#1b7f5c",
    "#b3261e",
    "#66707a",
    "#e3e7eb",
)
_WIDTH_IN = 9.0


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rc("text", parse_math=False)  # a class may be named with dollar signs
        matplotlib.rc("svg", fonttype="none", hashsalt="volition")
        matplotlib.rc("font", size=9.5)
        matplotlib.rc("axes", titlesize=10, titlelocation="left", edgecolor=GREY)
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("legend", frameon=False)
        warnings.filterwarnings("ignore", "Glyph")  # the browser sets the text, in its own fonts
        yield


def new_figure(height_in: float) -> Figure:
    return Figure((_WIDTH_IN, height_in), layout=ConstrainedLayoutEngine(h_pad=0.08))
