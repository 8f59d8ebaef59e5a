"""Finds the samples that an OpenBCI board lost, from its counter and the computer's stamps."""

from dataclasses import replace

import numpy as np

from ....arrays import Floats, Ints
from ..clock import Clock, stamped_gaps, stamped_period

_SMALLEST_PAUSE_S = 0.5  # samples reach the computer in lumps up to this long


def lost_before(counter: Floats) -> Ints:
    """(samples,): how many are missing before each. A counter wraps, so there may be more."""
    steps = np.diff(counter)
    if not np.any(steps > 0):
        return np.zeros(len(counter), int)
    if np.mean(steps == 0) > 0.25:  # a Ganglion's packet has two samples, and numbers are skipped
        # They are 100 higher while its accelerometer is off. Older firmware adds a lone 0.
        lone = (counter[1:-1] == 0) & (steps[:-1] != 0) & (steps[1:] != 0)
        packets = np.where(counter > 100, counter - 100, counter) if lone.any() else counter % 100
        seen, rank = np.unique(packets, return_inverse=True)
        missing = 2 * np.maximum(np.diff(rank) % len(seen) - 1, 0)
    else:
        step = float(np.median(steps[steps > 0]))  # 2 with a Daisy
        # The length of a round is 256 on a Cyton, but differs with the board and the program.
        rounds = step - steps[steps < 0]
        length = max(rounds.max(initial=0), np.ptp(counter) + step)
        missing = np.where(steps == 0, 1, (steps % length) // step - 1)  # a repeat has stale data
    return np.concatenate(([0], missing.clip(0, 2**31))).astype(int)


def measured_rate_hz(stamps_s: Floats, lost: Ints) -> float | None:
    """The rate that the stamps show, or None if they are too few or too coarse.

    A spreadsheet often rounds them.
    """
    if len(np.unique(stamps_s[:5000])) < 8 or np.ptp(stamps_s) < 2:
        return None
    lag = max(1, min(len(stamps_s) // 3, 2000))
    counted = np.cumsum(lost + 1)
    periods_s = (stamps_s[lag:] - stamps_s[:-lag]) / (counted[lag:] - counted[:-lag])
    period_s = float(np.percentile(periods_s, 25))  # low, to pass over pauses
    return 1 / period_s if period_s > 0 else None


def board_clock(lost: Ints, stamps_s: Floats | None, rate_hz: float, notes: list[str]) -> Clock:
    """Build the clock from lost samples and stamps.

    The counter shows short losses, but only the stamps show a pause or a loss longer than the
    counter's cycle.
    """
    lost_s, ordered = lost / rate_hz, True
    if stamps_s is not None and stamped_period(stamps_s):
        paused = stamped_gaps(stamps_s - np.cumsum(lost_s), 1 / rate_hz, _SMALLEST_PAUSE_S)
        lost_s[paused] = np.maximum(stamps_s[paused] - stamps_s[paused - 1], 2 / rate_hz)
        lost_s[paused] -= 1 / rate_hz
        ordered = bool(np.all(np.diff(stamps_s) > -_SMALLEST_PAUSE_S))
    gaps = np.flatnonzero(lost_s)
    if len(gaps):
        notes.append(
            f"about {lost_s.sum():.3g} s of samples are missing, in {len(gaps)} gap(s); "
            "times leave them out"
        )
    dated = stamps_s is not None and stamps_s[0] > 1e9
    start_s = float(stamps_s[0]) if stamps_s is not None and dated else 0.0
    return replace(Clock.paused(gaps / rate_hz, lost_s[gaps], start_s), ordered=ordered)
