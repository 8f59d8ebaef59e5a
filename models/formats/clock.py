"""A file's own clock runs on through gaps, while a recording's time counts only samples kept."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...hw.sources.base import Event


@dataclass(frozen=True, eq=False)
class Clock:
    """Maps the file's clock to recording time, by matched moments.

    In a gap `kept_s` stands still.
    """

    clock_s: Floats  # (moments,), never falling
    kept_s: Floats  # (moments,), from 0
    ordered: bool = True  # False if it was set back or stopped, so that it cannot place events
    # Where short gaps were bridged: (rows,), the sample that each row of the file has become.
    rows: Ints | None = None

    @staticmethod
    def steady(start_s: float = 0.0) -> "Clock":
        return Clock(np.array([start_s]), np.zeros(1))

    @staticmethod
    def paused(gaps_s: Floats, lost_s: Floats, start_s: float = 0.0) -> "Clock":
        """A clock with `lost_s` missing at each of `gaps_s`, which are in order."""
        kept_s = np.concatenate(([0.0], np.repeat(gaps_s, 2)))
        behind_s = np.repeat(np.concatenate(([0.0], np.cumsum(lost_s))), 2)[:-1]
        return Clock(start_s + kept_s + behind_s, kept_s)

    @property
    def start_s(self) -> float:
        return float(self.clock_s[0])

    @property
    def gaps_s(self) -> list[float]:
        return sorted({round(float(gap_s), 9) for gap_s in self.kept_s[self._pauses()]})

    def retime(self, events: Iterable[Event], notes: list[str]) -> list[Event]:
        """Convert events from the file's clock to recording time, dropping any wholly in a gap."""
        events = list(events)
        onsets_s = np.array([event.onset_s for event in events])
        starts_s = self._place(onsets_s)
        durations_s = (self._place(onsets_s + [e.duration_s for e in events]) - starts_s).round(9)
        stretch = np.searchsorted(self.clock_s, onsets_s + 1e-7) - 1
        lost = self._pauses()[stretch] & (durations_s == 0)
        if lost.any():
            notes.append(f"left out {lost.sum()} event(s) that fell within a pause")
        return [
            Event(float(starts_s[at]), float(durations_s[at]), events[at].label)
            for at in np.flatnonzero(~lost)
        ]

    def renumber(self, events: Iterable[Event], rate_hz: float) -> list[Event]:
        """Convert events that are timed by the file's rows to recording time."""
        if (rows := self.rows) is None:
            return list(events)

        def moved_s(time_s: float) -> float:
            row = round(min(max(time_s * rate_hz, 0), len(rows) - 1))
            return time_s + int(rows[row] - row) / rate_hz

        spans = ((moved_s(e.onset_s), moved_s(e.onset_s + e.duration_s), e.label) for e in events)
        return [Event(start_s, max(0.0, end_s - start_s), label) for start_s, end_s, label in spans]

    def _pauses(self) -> Bools:
        """Whether a gap follows each moment. None follows the last, nor comes before the first."""
        return np.append(np.diff(self.kept_s) == 0, False)

    def _place(self, clock_s: Floats) -> Floats:
        within_s = clock_s.clip(self.clock_s[0], self.clock_s[-1])
        kept_s: Floats = np.interp(within_s, self.clock_s, self.kept_s) + (clock_s - within_s)
        return kept_s.round(9)


# Time stamps, one for each sample


_USUAL_RATES_HZ = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)
_SETTLING_S = 1.0  # samples that came late have caught up within this
_SMALLEST_JITTERY_GAP_S = 0.1
_LONGEST_STEP_BACK_S = 0.25  # that jitter explains; further, and the clock began again
_TIE_EVERY_S = 10.0  # follows an amplifier's drift, and averages the stamps' jitter out


def stamped_period(stamps: Floats) -> float:
    """The time from sample to sample, gaps left out, in the stamps' unit. 0 if they do not rise."""
    steps = np.diff(stamps)
    if len(steps) == 0:
        return 0.0
    period = float(np.median(steps))
    lag = max(1, min(len(steps) // 4, 1000))
    overall = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    if overall > 20 * period or not np.percentile(abs(steps - period), 90) < period / 4:
        period = overall  # stamped in lumps, or rounded
    return max(period, 0.0)


def stamped_rate_hz(stamps_s: Floats) -> float:
    """The sample rate that the stamps show. Jittery ones are rounded to a usual rate within 1%."""
    period_s = stamped_period(stamps_s)
    steps_s = np.delete(np.diff(stamps_s), stamped_gaps(stamps_s, period_s) - 1)
    if len(ticks := np.flatnonzero(steps_s > 8 * period_s)) > 2 and _in_lumps(stamps_s, period_s):
        steps_s = steps_s[ticks[0] : ticks[-1]]  # whole lumps only
    if not steps_s.sum() > 0:
        return 1 / period_s
    rate_hz = len(steps_s) / float(steps_s.sum())
    doubt = 4 * float(np.ptp(steps_s)) / float(steps_s.sum()) + 1e-6
    if np.ptp(steps_s) > period_s / 2:
        doubt = max(doubt, 0.01)
    usual_hz = min(_USUAL_RATES_HZ, key=lambda each: abs(each - rate_hz))
    near = (each for each in (usual_hz, round(rate_hz)) if abs(each / rate_hz - 1) <= doubt)
    return float(next(near, round(rate_hz, 3)))


def stamped_gaps(stamps_s: Floats, period_s: float, smallest_s: float = 0.0) -> Ints:
    """The samples that follow a gap: where the stamps jump, and do not come back."""
    late_s = stamps_s - stamps_s[0] - np.arange(len(stamps_s)) * period_s
    jumps_s = np.diff(late_s)
    # A lost sample only ever makes the next one late. Stamps that also come early are jittery.
    early = (jumps_s < -period_s / 4) & (jumps_s + period_s > -_LONGEST_STEP_BACK_S)
    if len(early_s := -jumps_s[early]) > 2:
        lump_s = float(early_s.sum()) / max(1, int(np.sum(jumps_s > period_s / 4)))
        jitter_s = max(3 * float(np.median(early_s)), min(1.5 * lump_s, 1.5 * _SETTLING_S))
        smallest_s = max(smallest_s, _SMALLEST_JITTERY_GAP_S, jitter_s)
    smallest_s = max(smallest_s, 0.6 * period_s)
    reach = int(np.clip(_SETTLING_S / period_s, 2, len(stamps_s) + 2))
    lasting_s = _least_ahead(late_s, reach)[1:] - _least_ahead(late_s[::-1], reach)[::-1][:-1]
    forward = (jumps_s > smallest_s) & (lasting_s > smallest_s)
    back = (jumps_s < -smallest_s) & (lasting_s < -smallest_s) & (np.diff(stamps_s) < 0)
    return np.flatnonzero(forward | back) + 1


def stamped_clock(stamps_s: Floats, rate_hz: float) -> Clock:
    gaps = stamped_gaps(stamps_s, stamped_period(stamps_s) or 1 / rate_hz)
    edges = [0, *gaps.tolist(), len(stamps_s)]
    late_s = stamps_s - np.arange(len(stamps_s)) / rate_hz
    # If samples are stamped as they arrive, only the last of each lump is on time.
    on_time = 2 if _in_lumps(stamps_s, 1 / rate_hz) else 50
    ties: list[tuple[float, float]] = []  # a sample's number, and how late the clock is there
    for first, end in pairwise(edges):
        parts = max(min(2, end - first), int((end - first) / rate_hz / _TIE_EVERY_S))
        cuts = np.linspace(first, end, parts + 1).astype(int)
        middles = (cuts[:-1] + cuts[1:] - 1) / 2
        lates_s = [float(np.percentile(late_s[a:b], on_time)) for a, b in pairwise(cuts)]
        drift = (lates_s[-1] - lates_s[0]) / max(middles[-1] - middles[0], rate_hz)
        ties.append((first, lates_s[0] - drift * (middles[0] - first)))
        ties += [tie for tie in zip(middles, lates_s, strict=True) if tie[0] > first]
        ties.append((end, lates_s[-1] + drift * (end - middles[-1])))
    samples, lates = np.array(ties).T
    clock_s = samples / rate_hz + lates
    rising_s = np.maximum.accumulate(clock_s)
    ordered = bool(np.max(rising_s - clock_s) < _SMALLEST_JITTERY_GAP_S)
    return Clock(rising_s, samples / rate_hz, ordered)


def _in_lumps(stamps_s: Floats, period_s: float) -> bool:
    return len(stamps_s) > 1 and bool(np.median(np.diff(stamps_s)) < period_s / 2)


def _least_ahead(values: Floats, reach: int) -> Floats:
    """The least of each value and those after it, `reach` in all, by doubling the reach."""
    least, done = values.copy(), 1
    while (step := min(done, reach - done)) > 0:
        least[:-step] = np.minimum(least[:-step], least[step:])
        done += step
    return least
