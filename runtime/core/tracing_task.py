"""The tracing task: a path, and how well a finger followed it.

Lengths are in widths of the path, which runs from x = 0 to 1, so no screen's size comes into it.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ..schema import require

UNITS = 1000  # points are whole thousandths of the path's width
MOST_POINTS = 800
TIMES_S = (1.0, 300.0)
_HEIGHT, _BENDS = 0.12, 3
_LATEST_START = 0.06  # the radius of the page's starting dot
_FARTHEST = 2 * UNITS
_STEPS = 64  # along each stroke, so that a long straight one is measured as truly as a short one


@dataclass(frozen=True)
class Tracing:
    points: tuple[int, ...]  # x, y, x, y and so on, in UNITS; y runs down the screen
    time_s: float
    area: float  # in path widths squared

    def figures(self) -> dict[str, float]:
        return {"area": self.area, "time_s": self.time_s, "area_time": self.area * self.time_s}


def path_y(x: Floats) -> Floats:
    return np.asarray(-_HEIGHT * np.sin(_BENDS * np.pi * x))


def path_points() -> list[list[int]]:
    """For the page to draw, in UNITS."""
    x = np.linspace(0, 1, 101)
    return [[round(UNITS * a), round(UNITS * b)] for a, b in zip(x, path_y(x), strict=True)]


def joined(points: tuple[int, ...], first: object, more: object) -> tuple[int, ...]:
    """A trace comes in parts, since a message is small. `first` counts the points before this
    part, and 0 begins anew. Raises ValueError if a part was lost or is not valid."""
    points = () if first == 0 else points
    require(first == len(points) // 2, "a part is missing")
    if not isinstance(more, list) or len(more) % 2:
        raise ValueError("points come as x, y, x, y")
    require(len(points) + len(more) <= 2 * MOST_POINTS, "too many points")
    require(all(type(n) is int and abs(n) <= _FARTHEST for n in more), "a point is not valid")
    return (*points, *more)


def measure(points: tuple[int, ...], time_ms: object) -> Tracing:
    """Raises ValueError for a trace that is unfinished or cuts across. It gets no score at all,
    since a quick enough shortcut would beat any honest trace on area times time."""
    if type(time_ms) is not int or not 1000 * TIMES_S[0] <= time_ms <= 1000 * TIMES_S[1]:
        raise ValueError("the time is out of range")
    corners = np.reshape(points, (-1, 2)) / UNITS
    require(
        len(corners) >= 2 and corners[0, 0] <= _LATEST_START and corners[-1, 0] >= 1,
        "it does not go from end to end",
    )
    along = np.linspace(0, len(corners) - 1, _STEPS * (len(corners) - 1) + 1)
    x, y = (np.interp(along, np.arange(len(corners)), each) for each in corners.T)
    x = x.clip(0, 1)
    for bend in range(_BENDS):
        crest = (bend + 0.5) / _BENDS
        outwards = y[abs(x - crest) <= 0.5 / _BENDS] * np.sign(path_y(np.array(crest)))
        require(outwards.max(initial=0) >= _HEIGHT / 2, "it leaves out a bend")
    # Neither factor has a sign, so crossing the path or going back cancels nothing.
    off = abs(y - path_y(x))
    area = ((off[1:] + off[:-1]) / 2 * abs(np.diff(x))).sum() + off[0] * x[0]
    return Tracing(points, time_ms / 1000, float(area))
