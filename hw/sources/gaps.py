"""Bridges short gaps in a stream of samples. No I/O and no clock.

A gap is filled only when the real sample after it has come, from that sample and the 0.4 s
before. The same samples and losses give the same result, however they are cut up.
"""

import functools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints

LONGEST_GAP_S = 0.032  # under a tick, so that every tick holds real samples
LARGEST_SHARE, SHARE_SPAN_S = 0.1, 2.0  # of the samples, within this long
UNKNOWN = -1  # in place of a number of missing samples

_HISTORY_S = 0.4  # under the wash-out, so that no pulse reaches a sample that is decoded
_MOST_HISTORY = 128  # samples, which bounds the work at high rates
_LINES_HZ = (50, 60)
_FLAT_UV = 0.1  # as the signal check has it
_REACH = 2.0  # times the range of the four nearest samples; steady mains seldom needs more
_WILD_UV = 1000.0  # a step between samples that neither EEG nor usable mains makes


@dataclass(frozen=True, eq=False)
class Bridged:
    samples_uv: Floats  # (samples, channels), with the made-up ones in their places
    filled: dict[int, int]  # how many were made up before each real sample, by its index as given
    breaks: list[int]  # the real samples that follow a gap that was left open

    @property
    def made_up(self) -> int:
        return sum(self.filled.values())


class GapBridge:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._longest = int(LONGEST_GAP_S * rate_hz + 1e-9)
        self._span = round(SHARE_SPAN_S * rate_hz)
        self._history = min(max(2, round(_HISTORY_S * rate_hz)), _MOST_HISTORY)
        self._next = 0  # the place of the next sample, counting the lost ones
        self._lost: deque[int] = deque()  # the places of those in short gaps, filled or not
        self._real: deque[tuple[int, Floats]] = deque()  # unbroken runs, each with its end's place

    def feed(self, samples_uv: Floats, missing: Sequence[int]) -> Bridged:
        """Take real (samples, channels), and how many are missing before each, or UNKNOWN."""
        if not any(missing):
            self._keep(samples_uv)
            return Bridged(samples_uv, {}, [])
        parts, filled, breaks, start = [], {}, [], 0
        for at in np.flatnonzero(missing).tolist():
            parts.append(samples_uv[start:at])
            self._keep(parts[-1])
            start, count = at, int(missing[at])
            if self._allows(count):
                parts.append(self._fill(count, samples_uv[at]))
                filled[at] = count
            else:
                self._real.clear()
                breaks.append(at)
            self._next += max(0, count)
        parts.append(samples_uv[start:])
        self._keep(parts[-1])
        return Bridged(np.concatenate(parts, dtype=samples_uv.dtype), filled, breaks)

    def _keep(self, run_uv: Floats) -> None:
        if len(run_uv):
            self._next += len(run_uv)
            self._real.append((self._next, run_uv))
            while self._real[0][0] <= self._next - self._history:
                self._real.popleft()

    def _allows(self, count: int) -> bool:
        """Gaps refused for the share still count towards it, so a bad link stays bad."""
        if not 0 < count <= self._longest:
            return False
        self._lost.extend(range(self._next, self._next + count))
        while self._lost[0] < self._next + count - self._span:
            self._lost.popleft()
        return bool(self._real) and len(self._lost) <= LARGEST_SHARE * self._span

    def _fill(self, count: int, after_uv: Floats) -> Floats:
        """(count, channels), from real samples only, so that no fill's error feeds another."""
        runs = [np.arange(end - len(run), end) for end, run in self._real]
        places = np.concatenate((*runs, [self._next + count])) - self._next
        known_uv = np.concatenate([*(run for _, run in self._real), after_uv[None]], dtype=float)
        recent = places >= -self._history
        places, known_uv = places[recent], known_uv[recent]
        with np.errstate(invalid="ignore"):  # what is not finite stays so, for the signal check
            before_uv = known_uv[-2]
            known_uv = known_uv - before_uv
            likely_uv = _weights(places, count, self._rate_hz).dot(known_uv)
            straight_uv = np.outer(np.arange(1, count + 1) / (count + 1), known_uv[-1])
            # An electrode that has just died or faded must not get its past back, and a spike or
            # a jump must not echo. So the fill may leave the straight line only by so much.
            alive = np.ptp(known_uv[-3:], axis=0) >= _FLAT_UV
            calm = np.abs(np.diff(known_uv, axis=0)).max(axis=0) < _WILD_UV
            reach_uv = _REACH * np.ptp(known_uv[-4:], axis=0)
            bend_uv = np.clip(likely_uv - straight_uv, -reach_uv, reach_uv)
            return np.asarray(before_uv + straight_uv + np.where(alive & calm, bend_uv, 0))


def _weights(places: Ints, count: int, rate_hz: float) -> Floats:
    """(count, places): the best linear estimate of samples 0 to count - 1 (ordinary kriging).

    Each row sums to 1, and every electrode gets the same weights. So offsets, gains and a change
    of reference pass straight through, and a bridged pair or a fade stays what it is.
    """
    covariance = _covariance(rate_hz)
    among = np.ones((len(places) + 1,) * 2)
    among[:-1, :-1], among[-1, -1] = covariance[np.abs(places[:, None] - places)], 0
    towards = np.ones((len(places) + 1, count))
    towards[:-1] = covariance[np.abs(places[:, None] - np.arange(count))]
    return np.linalg.solve(among, towards)[:-1].T


@functools.cache
def _covariance(rate_hz: float) -> Floats:
    """(lags,): of typical raw EEG, in µV². Only the proportions matter.

    Mains is by far the largest part. At 125 Hz it swings from one sample to the next, so a straight
    line would miss by more than its whole height, and that error would be a click in every band.
    """
    lag_s = np.arange(round((_HISTORY_S + LONGEST_GAP_S) * rate_hz) + 4) / rate_hz

    def tone(hz: float) -> Floats:
        return np.asarray(np.cos(2 * np.pi * hz * lag_s))

    drift = 2500 * np.exp(-((lag_s / 0.5) ** 2))
    background = 200 * np.exp(-lag_s / 0.05)
    rhythms = 40 * np.exp(-lag_s / 0.1) * tone(10) + 15 * np.exp(-lag_s / 0.04) * tone(20)
    mains = sum(10_000 * tone(hz) + 30 * tone(2 * hz) + 30 * tone(3 * hz) for hz in _LINES_HZ)
    noise = 4.0 * (lag_s == 0)
    return np.asarray(drift + background + rhythms + mains * np.exp(-((lag_s / 3) ** 2)) + noise)
