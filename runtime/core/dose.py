"""How much stimulation there may be, and the trains that deliver it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...hw.stimulators.lease import Pulses
from ...hw.ticks import TICKS_PER_S
from ..schema import require
from .trigger import REST

# No dose can exist outside these, whoever asks for it.
RANGES = {
    "channel": (1, 8),
    "current_ma": (0.5, 130),
    "pulse_width_us": (20, 500),
    "frequency_hz": (1, 100),
    "duration_s": (0.1, 10),
    "ramp_s": (0, 5),
    "min_rest_s": (1, 600),
}
MOST_TRIALS_PER_SESSION = 500
# The last pulses reach the EEG late, and the rhythms that they suppressed are slow to return.
AFTER_EFFECT_TICKS = 10
WEAKER_BY = 0.1  # of the prescribed current


@dataclass(frozen=True)
class Train:
    channel: int
    current_ma: float
    pulse_width_us: int
    frequency_hz: float
    duration_s: float  # the ramp included
    ramp_s: float
    min_rest_s: float  # from its end to the start of any other train

    def __post_init__(self) -> None:
        for key, (low, high) in RANGES.items():
            value = getattr(self, key)
            require(low <= value <= high, f"{key} is {value:g}, but must be {low:g} to {high:g}")
        require(self.ramp_s <= self.duration_s, "ramp_s must not be longer than duration_s")


@dataclass(frozen=True)
class Dose:
    trials_per_session: int
    trains: dict[str, Train]  # by the class that starts them

    def __post_init__(self) -> None:
        require(
            1 <= self.trials_per_session <= MOST_TRIALS_PER_SESSION,
            f"trials_per_session is {self.trials_per_session}, "
            f"but must be 1 to {MOST_TRIALS_PER_SESSION}",
        )
        require(REST not in self.trains, "the class rest never stimulates")


def practice_dose(classes: Sequence[str]) -> Dose:
    """For the simulated stimulator, when there is no prescription."""
    attempts = [name for name in classes if name != REST]
    return Dose(
        trials_per_session=100,
        trains={
            name: Train(channel, 10.0, 150, 40.0, duration_s=2.0, ramp_s=0.3, min_rest_s=3.0)
            for channel, name in enumerate(attempts, start=1)
        },
    )


def weaker(strength: float) -> float:
    """One step down."""
    return max(WEAKER_BY, round(strength - WEAKER_BY, 6))


class Trains:
    """Keeps each train within its length, its rest and the session's count. Time is in ticks."""

    def __init__(self, dose: Dose | None, strength: float = 1.0) -> None:
        self.started = 0
        self.strength = strength  # the share of the current that the patient has left in force
        self._share = 1.0  # a further share, for the present train alone
        self.name: str | None = None  # the class that started the latest train
        self._dose = dose
        self._train: Train | None = None
        self._start_tick = self._end_tick = 0  # pulses flow from the first until the second

    def on(self, tick: int) -> bool:
        return self._train is not None and tick < self._end_tick

    def taints(self, tick: int) -> bool:
        """Whether this tick's samples may bear the mark of a train."""
        return self._train is not None and tick <= self._end_tick + AFTER_EFFECT_TICKS

    @property
    def used_up(self) -> bool:
        return self._dose is not None and self.started >= self._dose.trials_per_session

    @property
    def rested_tick(self) -> int:
        """The first at which another train may start."""
        if self._train is None:
            return 0
        return self._end_tick + math.ceil(round(self._train.min_rest_s * TICKS_PER_S, 6))

    def ready(self, tick: int) -> bool:
        return not self.used_up and tick >= self.rested_tick

    def start(self, name: str, tick: int, share: float = 1.0, longest_s: float = math.inf) -> bool:
        """Whether it did. `share` and `longest_s` can only make the train gentler."""
        if self._dose is None or name not in self._dose.trains or not self.ready(tick):
            return False
        self._train, self._share = self._dose.trains[name], min(1.0, share)
        duration_s = min(self._train.duration_s, longest_s)
        self.name, self._start_tick = name, tick
        self._end_tick = tick + math.floor(round(duration_s * TICKS_PER_S, 6))
        self.started += 1
        return True

    def weaken(self) -> None:
        """At once, and for the rest of the session. There is no way back up."""
        self.strength = weaker(self.strength)

    def end(self, tick: int) -> None:
        self._end_tick = min(self._end_tick, tick)

    def pulses(self, tick: int) -> Pulses | None:
        train = self._train
        if train is None or not self.on(tick):
            return None
        share = min(1.0, (tick - self._start_tick + 1) / (train.ramp_s * TICKS_PER_S + 1))
        return Pulses(
            self.started,
            train.channel,
            train.current_ma * share * self._share * self.strength,
            train.pulse_width_us,
            train.frequency_hz,
        )
