"""What may flow, and when: a second check of the dose, which shares no code with the loop's.

It does no I/O and reads no clock.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import FaultError
from ...hw.stimulators.lease import LEASE_S, Pulses

SILENCE_S = 1.0  # a train whose lease lapsed this long ago, with no word since, is a fault
# The loop counts time in samples, which come in bursts, so a train may be asked for a little early.
# Up to this much, it is delayed until the rest is over. Any earlier is a fault.
SLACK_S = 0.25


@dataclass(frozen=True)
class Limit:
    channel: int
    current_ma: float
    pulse_width_us: int
    frequency_hz: float
    duration_s: float
    ramp_s: float
    min_rest_s: float


class Rules:
    """Raises FaultError when the loop asks for too much. The caller must then stop for good."""

    def __init__(self, limits: Sequence[Limit], most_trains: int) -> None:
        self.trains = 0
        self._limits = limits
        self._most_trains = most_trains
        self._lease_ends_s = -math.inf
        self._wanted = False  # whether the last lease asked for pulses
        self._number = 0  # of the latest train; once it has ended, it never comes back
        self._running: tuple[Pulses, Limit] | None = None
        self._start_s = self._rested_s = -math.inf

    def leased(self, now_s: float) -> bool:
        return now_s < self._lease_ends_s

    def ask(self, pulses: Pulses | None, sent_s: float, now_s: float) -> None:
        """One lease: for these pulses, or for none. It runs from when it was sent."""
        self.allowed(now_s)  # first end whatever has run out
        self._lease_ends_s = min(now_s, sent_s if math.isfinite(sent_s) else 0) + LEASE_S
        self._wanted = pulses is not None
        if pulses is None:
            self._end(now_s)
        elif pulses.train > self._number:
            self._begin(pulses, now_s)
        elif self._running and pulses.train == self._number:
            self._running = pulses, _covering(pulses, self._running[1:])

    def allowed(self, now_s: float) -> Pulses | None:
        """What may flow at this moment."""
        if self._wanted and now_s > self._lease_ends_s + SILENCE_S:
            # From here a lost headset and a hung program look alike, so this blames neither.
            # If the EEG stays away, the loop names the headset itself.
            raise FaultError(
                "the loop fell silent in a train: the EEG stopped, or the program hung."
            )
        if self._running is None:
            return None
        pulses, limit = self._running
        age_s = now_s - self._start_s
        if not self.leased(now_s) or age_s >= limit.duration_s:
            self._end(now_s)
            return None
        if age_s < 0:
            return None
        # However the loop's ticks bunch up, the current rises no faster than was prescribed.
        ramped_ma = limit.current_ma * min(1.0, (age_s + 0.05) / (limit.ramp_s + 0.05))
        current_ma = min(pulses.current_ma, ramped_ma)
        return Pulses(
            pulses.train, pulses.channel, current_ma, pulses.pulse_width_us, pulses.frequency_hz
        )

    def _begin(self, pulses: Pulses, now_s: float) -> None:
        self._end(now_s)
        limit = _covering(pulses, self._limits)
        if self.trains >= self._most_trains:
            raise FaultError(f"the guard refused a train past the dose of {self._most_trains}.")
        if now_s < self._rested_s - SLACK_S:
            raise FaultError("the guard refused a train that came before the muscle had rested.")
        self.trains += 1
        self._number, self._running = pulses.train, (pulses, limit)
        self._start_s = max(now_s, self._rested_s)

    def _end(self, now_s: float) -> None:
        if self._running:
            self._rested_s = max(self._rested_s, now_s + self._running[1].min_rest_s)
            self._running = None


def _covering(pulses: Pulses, limits: Sequence[Limit]) -> Limit:
    """The first limit that allows these pulses. The comparisons are such that NaN fits none."""
    for limit in limits:
        if (
            pulses.channel == limit.channel
            and 0 <= pulses.current_ma <= limit.current_ma
            and 0 < pulses.pulse_width_us <= limit.pulse_width_us
            and 0 < pulses.frequency_hz <= limit.frequency_hz
        ):
            return limit
    raise FaultError(
        f"the guard refused {pulses.current_ma:g} mA, {pulses.pulse_width_us} µs at "
        f"{pulses.frequency_hz:g} Hz on channel {pulses.channel}, which is over its limits."
    )
