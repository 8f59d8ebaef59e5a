"""Titration: the therapist steps the current up from zero, and it flows only while a key is held.

A terminal reports no key release, so a key counts as held for as long as it keeps repeating.
This does no I/O and reads no clock.
"""

import math
from dataclasses import dataclass

from ...hw.stimulators.lease import Pulses
from .dose import Train

HELD_S = 0.12  # between two repeats
MOST_TRAINS = 60


@dataclass
class Titration:
    ceiling: Train  # with the device's highest current
    step_ma: float
    current_ma: float = 0.0
    trains: int = 0
    _tried_ma: float = 0.0  # the highest so far that was given at full strength
    _key_s: float = -math.inf
    _held: bool = False
    _spent: bool = False  # this hold has had its train, or came too early for one
    _start_s: float | None = None
    _rested_s: float = -math.inf

    def up(self) -> str | None:
        """Why not, if it stays where it is."""
        if self._held:
            return "let go of the space bar first"
        if self.current_ma > self._tried_ma:
            return "try this current before going higher"
        if self.current_ma + self.step_ma > self.ceiling.current_ma:
            return f"the device's limit is {self.ceiling.current_ma:g} mA"
        self.current_ma += self.step_ma
        return None

    def down(self) -> None:
        self.current_ma = max(0.0, self.current_ma - self.step_ma)

    def key(self, now_s: float) -> None:
        """One press is not enough: it takes the first repeat."""
        self._held, self._key_s = now_s - self._key_s <= HELD_S, now_s

    def pulses(self, now_s: float) -> Pulses | None:
        train = self.ceiling
        self._held = self._held and now_s - self._key_s <= HELD_S
        if self._held and not self._spent:
            self._spent = True
            if self.current_ma and now_s >= self._rested_s and self.trains < MOST_TRAINS:
                self._start_s, self.trains = now_s, self.trains + 1
        self._spent = self._held
        if self._start_s is None:
            return None
        age_s = now_s - self._start_s
        if not self._held or age_s >= train.duration_s:
            self._start_s, self._rested_s = None, now_s + train.min_rest_s
            return None
        if age_s >= train.ramp_s:
            self._tried_ma = max(self._tried_ma, self.current_ma)
        current_ma = self.current_ma * min(1.0, age_s / train.ramp_s)
        return Pulses(
            self.trains, train.channel, current_ma, train.pulse_width_us, train.frequency_hz
        )
