"""The plots of what the device and the joint did. Call them inside `style.drawing()`."""

import math
import textwrap
from collections.abc import Sequence
from datetime import date

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...arrays import Floats
from ...hw.ticks import TICKS_PER_S
from ...models.evaluation.session_review import Review, TrialRow
from ...runtime.core.trials import Result
from ..html import Html, picture
from .metrics import PatientMetrics, SessionMetrics, Trend
from .style import BLUE, GREEN, GREY, ORANGE, PALE, RED, new_figure
from .trends import HITS, REST_FIRED

_MOST_POINTS = 1500  # along a line
_MARKS = {  # by (a rest trial, it fired)
    (False, True): ("Attempt, hit", "o", GREEN, GREEN),
    (False, False): ("Attempt, missed", "o", GREY, "white"),
    (True, False): ("Rest, quiet", "s", BLUE, "white"),
    (True, True): ("Rest, fired", "X", RED, RED),
}


def timeline(own: Review) -> Html | None:
    trace = own.trace
    if trace is None or not len(trace.evidence):
        return None
    decoded = bool(np.isfinite(trace.evidence).any())
    figure = new_figure(3.3 if decoded else 1.9)
    *upper, lanes = figure.subplots(1 + decoded, sharex=True, squeeze=False)[:, 0]
    for axes in upper:
        axes.plot(*_thinned(trace.evidence), color=BLUE, linewidth=0.7)
        axes.axhline(1, color=GREY, linestyle=":", linewidth=1)
        fires = f"fires, at {own.tuning.threshold:.2f}" if own.tuning else "fires"
        axes.set(ylabel="Evidence", ylim=(0, None), yticks=(0, 1), yticklabels=("0", fires))
    if own.opening_s:
        for axes in (*upper, lanes):
            label = "Tuning in" if axes is lanes else None
            axes.axvspan(*np.divide(own.opening_s, 60), color=PALE, label=label, zorder=0)
    _mark_trials(lanes, own.trials)
    trains = [(each.start_s / 60, (each.end_s - each.start_s) / 60) for each in own.trains]
    lanes.broken_barh(trains, (0.7, 0.6), color=ORANGE, linewidth=0.3)
    minutes, bad = _thinned(trace.bad_signal)
    lanes.fill_between(minutes, -0.3, 0.3, where=(bad > 0).tolist(), color=RED, linewidth=0.5)
    lanes.set_yticks(range(4), ("Bad signal", "Stimulation", "Rest trials", "Attempts"))
    end = len(trace.evidence) / TICKS_PER_S / 60
    lanes.set(xlabel="Minutes", xlim=(0, end), ylim=(-0.6, 3.6 if own.trials else 1.6))
    if own.trials or own.opening_s:
        figure.legend(
            loc="outside lower center", ncols=4 if own.opening_s else 5, handletextpad=0.3
        )
    words = "Stimulation should follow attempts, and rest trials should stay quiet."
    if not own.trials:
        words = "No trials were cued."
    if own.model_failed:
        words = "The model failed its practice trials, so a calibration followed."
    gaps = " Gaps in the evidence are trains, their wash-out and bad signal." if decoded else ""
    return picture(figure, "Timeline", words + gaps)


def joint(own: Review) -> Html | None:
    if own.trace is None or not np.isfinite(own.trace.joint_deg).any():
        return None
    moved = [each for each in own.trials if each.joint_range_deg is not None and not each.is_rest]
    figure = new_figure(3.6 if moved else 3.0)
    layout = [["angle"] * 2, ["range", "speed"] if moved else ["speed"] * 2]
    axes = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    axes["angle"].plot(*_thinned(own.trace.joint_deg), color=BLUE, linewidth=0.7)
    axes["angle"].set(xlabel="Minutes", ylabel="Angle, °")
    if not moved:
        axes["speed"].plot(*_thinned(np.abs(own.trace.joint_deg_s)), color=BLUE, linewidth=0.7)
        axes["speed"].set(xlabel="Minutes", ylabel="Speed, °/s")
        return picture(figure, "The joint", "Its angle from the starting pose, and its speed.")
    for name, label, values in (
        ("range", "Range, °", [each.joint_range_deg for each in moved]),
        ("speed", "Peak speed, °/s", [each.joint_speed_deg_s for each in moved]),
    ):
        axes[name].plot(
            np.arange(len(moved)) + 1, np.array(values), "o", color=BLUE, markersize=3.5
        )
        axes[name].set(
            xlabel="Attempt", ylabel=label, ylim=(0, 1.15 * max(1, *filter(None, values), 0))
        )
        axes[name].xaxis.set_major_locator(MaxNLocator(integer=True))
    return picture(
        figure, "The joint", "A range that shrinks through a session can mean tiredness."
    )


def over_days(metrics: PatientMetrics, *, brief: bool = False) -> Html | None:
    """With `brief`, only the work done and the rates are drawn."""
    sessions = metrics.sessions
    days = sorted(
        {date.fromisoformat(each.started_at[:10]) for each in sessions if each.started_at}
    )
    if len(days) < 2:
        return None
    trends = {each.measure: each for each in metrics.trends}
    rates = [trends.pop(name) for name in (HITS, REST_FIRED) if name in trends]
    if brief:
        trends.clear()
    panels = 1 + bool(rates) + len(trends)
    rows = math.ceil(panels / 2)
    figure = new_figure(2.0 * rows)
    first, *others = (figure.add_subplot(rows, 2, n + 1) for n in range(panels))
    _done_by_day(first, sessions)
    if rates:
        axes = others.pop(0)
        for trend in rates:
            hits = trend.measure == HITS
            _series(axes, trend, GREEN if hits else RED, "o" if hits else "X")
        axes.set(title="Hits (●) and rest trials that fired (✖), %", ylim=(-5, 105))
    for axes, trend in zip(others, trends.values(), strict=True):
        _series(axes, trend, BLUE, "o")
        # With zero in view, a wobble does not look like a change.
        low, high = min(0, *trend.values), max(0, *trend.values)
        margin = 0.12 * (high - low) or 1
        axes.set_ylim(low and low - margin, high + margin)
        axes.set_title(textwrap.fill(trend.measure, 52))
    start, end = (
        days[0].toordinal(),
        max(days[-1], metrics.adherence.last_day or days[-1]).toordinal(),
    )
    for axes in figure.axes:
        every = math.ceil((end - start + 1) / 6)
        axes.set_xlim(*(dates.date2num(days[0]) + np.array([-0.7, end - start + 0.7])))  # type: ignore[no-untyped-call]
        ticks = [date.fromordinal(n) for n in range(start, end + 1, every)]
        axes.set_xticks(np.array(ticks), [f"{day.day} {day:%b}" for day in ticks])
        axes.grid(axis="y", color=PALE)
        axes.set_axisbelow(True)
    words = "A point is a day's mean. A dashed line is drawn only where the change is clear."
    return picture(figure, "Day by day", words)


def _done_by_day(axes: Axes, sessions: Sequence[SessionMetrics]) -> None:
    heights: dict[date, int] = {}
    for session in sessions:
        if session.kind == "therapy" and session.started_at:
            day = date.fromisoformat(session.started_at[:10])
            heights[day] = heights.get(day, 0) + session.done
    axes.bar(np.array([*heights]), [*heights.values()], color=BLUE)
    axes.set(title="Attempts or trains in therapy")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def _series(axes: Axes, trend: Trend, colour: str, marker: str) -> None:
    days, values = np.array(trend.days), np.array(trend.values)
    axes.plot(days, values, marker, color=colour, markersize=4)
    if slope := trend.clear_slope:
        rise = slope * np.array([day.toordinal() for day in days]) / 7
        axes.plot(days, rise + np.median(values - rise), "--", color=colour, linewidth=1)


def _mark_trials(axes: Axes, trials: Sequence[TrialRow]) -> None:
    def mark(chosen: Sequence[TrialRow], label: str, marker: str, edge: str, face: str) -> None:
        if chosen:
            places = [each.go_s / 60 for each in chosen], [3 - each.is_rest for each in chosen]
            size = 6 if len(trials) < 80 else 4
            axes.plot(*places, marker, mec=edge, mfc=face, markersize=size, label=label)

    for kind, look in _MARKS.items():
        mark([each for each in trials if each.judged and (each.is_rest, each.fired) == kind], *look)
    mark([each for each in trials if each.result is Result.DONE], "Cued", "o", BLUE, BLUE)
    mark([each for each in trials if each.result is Result.BAD_SIGNAL], "Left out", "|", GREY, GREY)


def _thinned(values: Floats) -> tuple[Floats, Floats]:
    """Times in minutes, and fewer values. Each run of ticks keeps its peak."""
    every = math.ceil(len(values) / _MOST_POINTS)
    groups = np.pad(values, (0, -len(values) % every), constant_values=np.nan).reshape(-1, every)
    rows = np.arange(len(groups))
    furthest = np.nan_to_num(np.abs(groups), nan=-1).argmax(axis=1)
    return (rows * every + furthest + 1) / TICKS_PER_S / 60, groups[rows, furthest]
