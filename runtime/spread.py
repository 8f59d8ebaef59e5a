"""Percentiles of a stream of times, in memory that does not grow with its length."""

import math
from collections import Counter


class Spread:
    """Times are kept to the microsecond, and to three figures. The largest is kept whole."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()  # by microseconds
        self._largest_ms = -math.inf

    def add(self, time_ms: float) -> None:
        if math.isfinite(time_ms):
            time_us = round(1000 * time_ms)
            self._counts[time_us if time_us < 1000 else round(time_us, 3 - len(str(time_us)))] += 1
            self._largest_ms = max(self._largest_ms, time_ms)

    def figures(self) -> dict[str, float | None]:
        if not self._counts:
            return dict.fromkeys(("p50", "p99", "max"))
        return {"p50": self._at(0.5), "p99": self._at(0.99), "max": round(self._largest_ms, 3)}

    def _at(self, share: float) -> float:
        left = share * self._counts.total()
        for time_us in sorted(self._counts):
            if (left := left - self._counts[time_us]) <= 0:
                break
        return min(time_us / 1000, round(self._largest_ms, 3))
