"""The tracing task's score, on traces whose area is known."""

import numpy as np
import pytest

from volition.runtime.core.tracing_task import MOST_POINTS, joined, measure, path_y

X = np.linspace(0, 1, 251)


def trace(off=0.0, x=X):
    return tuple(np.round(1000 * np.c_[x, path_y(x) + off]).astype(int).ravel().tolist())


@pytest.mark.parametrize(
    ("points", "area"),
    [
        (trace(), 0),
        (trace(0.04), 0.04),
        (trace(0.05 * np.sin(8 * np.pi * X)), 0.05 * 2 / np.pi),  # crossings cancel nothing
        (trace(0.02, np.r_[X[:151], X[149:99:-1], X[101:]]), 0.02 * 1.4),  # nor does going back
    ],
)
def test_the_area_between_trace_and_path(points, area):
    wanted = {"area": area, "time_s": 2.5, "area_time": 2.5 * area}
    assert measure(points, 2500).figures() == pytest.approx(wanted, abs=7e-4)


@pytest.mark.parametrize(
    ("points", "time_ms", "words"),
    [
        ((), 5000, "end to end"),
        (trace(x=X[:200]), 5000, "end to end"),
        (trace(x=X[50:]), 5000, "end to end"),
        ((0, 0, 1000, 0), 5000, "bend"),
        (trace(x=np.r_[X[:84], X[167:]]), 5000, "bend"),
        *((trace(), bad, "time") for bad in (999, 300_001, "5000", None, float("nan"))),
    ],
)
def test_an_unfinished_trace_or_a_shortcut_has_no_score(points, time_ms, words):
    with pytest.raises(ValueError, match=words):
        measure(points, time_ms)


def test_parts_join_only_in_order_and_within_limits():
    assert joined((1, 2), 1, [3, 4]) == (1, 2, 3, 4)
    assert joined((1, 2), 0, [3, 4]) == (3, 4)
    bad = ([3], [3, 4.5], [3, 2001], [True, 1], "34", None, [0, 0] * MOST_POINTS)
    for first, more in ((2, [3, 4]), (None, [3, 4]), *((1, each) for each in bad)):
        with pytest.raises(ValueError, match=r"part|point"):
            joined((1, 2), first, more)
