"""Whether anything is changing over days. A day is one point, however many sessions it had."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from scipy import stats

from .metrics import SessionMetrics, Trend

FEWEST_DAYS = 5
HITS, REST_FIRED = "Hits, %", "Rest trials that fired, %"
_CHANCE = 0.05


def trends(sessions: Sequence[SessionMetrics]) -> tuple[Trend, ...]:
    series: dict[str, dict[date, list[float]]] = defaultdict(lambda: defaultdict(list))
    for session in sessions:
        for name, value in _measures(session):
            if session.started_at and value is not None and np.isfinite(value):
                series[name][date.fromisoformat(session.started_at[:10])].append(value)
    return trends_in(series)


def trends_in(series: Mapping[str, Mapping[date, Sequence[float]]]) -> tuple[Trend, ...]:
    """Theil-Sen's slope and Kendall's test for each measure that has two days or more.

    The p-values have Holm's correction for the number of measures.
    """
    found = {name: _trend(name, days) for name, days in series.items() if len(days) > 1}
    tested = sorted((t.p_value, name) for name, t in found.items() if t.p_value is not None)
    corrected = 0.0
    for rank, (p_value, name) in enumerate(tested):
        corrected = min(1.0, max(corrected, p_value * (len(tested) - rank)))
        change = "unclear"
        if corrected < _CHANCE and (slope := found[name].per_week):
            change = "rising" if slope > 0 else "falling"
        found[name] = replace(found[name], p_value=corrected, change=change)
    return tuple(found.values())


def _trend(name: str, by_day: Mapping[date, Sequence[float]]) -> Trend:
    days = tuple(sorted(by_day))
    values = tuple(float(np.mean(by_day[day])) for day in days)
    if len(days) < FEWEST_DAYS:
        return Trend(name, days, values)
    weeks = [day.toordinal() / 7 for day in days]
    p_value = stats.kendalltau(weeks, values).pvalue if np.ptp(values) else 1.0
    return Trend(name, days, values, float(stats.theilslopes(values, weeks).slope), float(p_value))


def _measures(session: SessionMetrics) -> Iterator[tuple[str, float | None]]:
    for name, counted in ((HITS, session.hits), (REST_FIRED, session.rest_trials_fired)):
        if counted.rate is not None:
            yield name, 100 * counted.rate
    yield "Time from the cue, s", session.latency_s.median
    # Kinds are kept apart, since in therapy the stimulation helps the movement.
    kind = session.kind
    if joint := session.joint:
        yield f"Joint range in {kind}, °", joint.range_deg
        yield f"Joint speed in {kind}, °/s", joint.speed_deg_s
    if session.tracing:
        yield "Tracing error times time", session.tracing["area_time"]
    if session.connectivity:
        yield "Connectivity at rest", session.connectivity["baseline"]
    for name, value in session.eeg.items():
        yield f"{name} ({kind})", value
