"""Whether anything is changing over days. A day is one point, however many sessions it had."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
from scipy import stats

FEWEST_DAYS = 5
HITS, REST_FIRED = "Hits, %", "Rest trials that fired, %"
_CHANCE = 0.05


def trends(sessions: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """For each measure that has two days or more: Theil-Sen's slope, and Kendall's test with
    Holm's correction for the number of measures."""
    series: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for session in sessions:
        for name, value in _measures(session):
            if session["started_at"] and value is not None and np.isfinite(value):
                series[name][session["started_at"][:10]].append(value)
    found = [_trend(name, days) for name, days in series.items() if len(days) > 1]
    tested = sorted(
        (each for each in found if each["p_value"] is not None), key=lambda t: t["p_value"]
    )
    corrected = 0.0
    for rank, trend in enumerate(tested):
        trend["p_value"] = corrected = min(
            1.0, max(corrected, trend["p_value"] * (len(tested) - rank))
        )
        clear = corrected < _CHANCE and trend["per_week"]
        trend["change"] = ("rising" if trend["per_week"] > 0 else "falling") if clear else "unclear"
    return found


def _trend(name: str, by_day: dict[str, list[float]]) -> dict[str, Any]:
    days = sorted(by_day)
    values = [float(np.mean(by_day[day])) for day in days]
    found = {"measure": name, "days": days, "values": values}
    if len(days) < FEWEST_DAYS:
        return found | {"per_week": None, "p_value": None, "change": "too few days"}
    weeks = [date.fromisoformat(day).toordinal() / 7 for day in days]
    p_value = stats.kendalltau(weeks, values).pvalue if np.ptp(values) else 1.0
    return found | {
        "per_week": float(stats.theilslopes(values, weeks).slope),
        "p_value": float(p_value),
    }


def _measures(session: dict[str, Any]) -> Iterator[tuple[str, float | None]]:
    for name, key in ((HITS, "hits"), (REST_FIRED, "rest_trials_fired")):
        if session[key]["of"]:
            yield name, 100 * session[key]["rate"]
    yield "Time from the cue, s", session["latency_s"]["median"]
    # A calibration's movements and EEG are the patient's own, and therapy's are helped.
    kind = session["kind"]
    if joint := session["joint"]:
        yield f"Joint range in {kind}, °", joint["range_deg"]
        yield f"Joint speed in {kind}, °/s", joint["speed_deg_s"]
    if tracing := session["tracing"]:
        yield "Tracing error times time", tracing["area_time"]
    if feedback := session["connectivity"]:
        yield "Connectivity at rest", feedback["baseline"]
    for name, value in session["eeg"].items():
        yield f"{name} ({kind})", value
