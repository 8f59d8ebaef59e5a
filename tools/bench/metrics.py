"""From a run's ticks to its figures, and from all runs to the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats
from .job import COLUMNS

Figures = dict[str, Any]
TICKS_FOR_P999 = 1000  # with fewer, not one tick lies beyond it
_PERCENTILES = {"p50": 50, "p99": 99, "p999": 99.9, "max": 100}
STAGES = {
    "checks": "signal checks",
    "filters": "filters",
    "decoder": "decoder",
    "trigger": "trigger and protocol",
    "command": "command",
}


@dataclass(frozen=True, eq=False)
class Run:
    figures: Figures
    decoding_ms: Floats  # (decoded ticks,): samples in hand to command written
    total_ms: Floats  # (ticks,): samples due to command written


def spread(times_ms: Floats | Sequence[float]) -> Figures:
    if not len(times_ms):
        return dict.fromkeys(_PERCENTILES) | {"count": 0}
    found = np.percentile(np.asarray(times_ms, float), [*_PERCENTILES.values()]).round(4).tolist()
    return dict(zip(_PERCENTILES, found, strict=True)) | {"count": len(times_ms)}


def summarise(about: Figures, rows_ms: Floats, report: Figures) -> Run:
    """`rows_ms` is (ticks, COLUMNS), and `report` is the measured process's."""
    times = dict(zip(COLUMNS, rows_ms.T, strict=True))
    times["trigger"] = times["tick"] - sum(times[name] for name in STAGES if name != "trigger")
    decoded, total_ms = times["decoder"] > 0, times["wake_up"] + times["tick"]
    decoding = spread(times["tick"][decoded])
    (runtime, guard), shares = report["memory_mib"], report["cpu_shares"]
    figures = {
        **about,
        **{f"{name}_ms": decoding[name] for name in _PERCENTILES},
        "decoded_ticks": decoding["count"],
        "too_few_ticks_for_p999": decoding["count"] < TICKS_FOR_P999,
        "wake_up_ms": spread(times["wake_up"]),
        "total_ms": spread(total_ms),
        "stages_ms": {name: spread(times[name][decoded]) for name in STAGES},
        "after_work_ms": spread(times["after_work"]),
        "cpu_percent": round(100 * sum(shares), 2),
        "guard_cpu_percent": round(100 * shares[1], 2),
        "memory_mib": round(runtime["pss"] + guard["pss"], 1),
        "guard_memory_mib": round(guard["pss"], 1),
        "resident_mib": round(runtime["rss"] + guard["rss"], 1),
    }
    copied = ("missed_deadlines", "ticks", "stimulations", "problems_s", "stop_reason", "fault")
    figures |= {key: report[key] for key in (*copied, "granted")}
    return Run(figures, times["tick"][decoded], total_ms)


def failures(result: Figures) -> list[str]:
    """Why this run does not show that the model keeps its deadline here."""
    found = []
    if missed := result["missed_deadlines"]:
        found.append(f"missed {missed} of {result['ticks']} deadlines")
    if result["stop_reason"] != "duration":
        found.append(f"stopped early: {result['fault'] or result['stop_reason']}")
    elif not result["decoded_ticks"]:
        problems = ", ".join([*result["problems_s"]][:3])
        cause = f"its signal checks refuse the simulated EEG ({problems})"
        found.append(f"decoded nothing: {cause if problems else 'give it a longer --duration'}")
    elif (wire := result["wire"]) and not wire["latency_ms"]["count"]:
        found.append("sent no train over the wire: give it a longer --duration")
    elif wire and wire["violations"]:
        found.append(f"broke a device's protocol: {wire['violations'][0]}")
    return [f"{result['name']} {each}" for each in found]
