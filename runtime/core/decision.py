"""What goes into the step besides samples, and what comes out of it."""

import enum
from dataclasses import dataclass, field
from typing import Protocol

from ...hw.stimulators.lease import Pulses
from ...hw.ticks import TICKS_PER_S
from ..schema import added
from .neurofeedback import Reading
from .trials import Cue, TrialEnd
from .tuning import Tuning


class StopReason(enum.StrEnum):
    """Why a session ended."""

    DOSE_REACHED = "dose_reached"
    COMPLETED = "completed"  # it had no dose to reach
    DURATION = "duration"
    END_OF_RECORDING = "end_of_recording"
    STOPPED = "stopped"  # by a person
    INTERRUPTED = "interrupted"  # by Ctrl-C or a signal
    SHUTDOWN = "shutdown"
    ABANDONED = "abandoned"  # it waited too long, for a person or for a clean signal
    POOR_SIGNAL = "poor_signal"  # too many trials were spoiled
    LOW_BATTERY = "low_battery"
    WITHDRAWN = "withdrawn"  # its order was suspended or replaced, or expired
    FAULT = "fault"
    UNFINISHED = "unfinished"  # it is running, or its log was cut short


class Notice(enum.StrEnum):
    """What the outside world tells the step, along with samples."""

    GAP = "gap"  # samples were lost before or among these
    BEHIND = "behind"  # of the ticks that these complete, only the newest is still current
    LATE = "late"  # the last decision missed its deadline or its lease, so the output is off
    STOP = "stop"  # a person or a fault has stopped the session
    START = "start"  # also resumes
    PAUSE = "pause"
    WEAKER = "weaker"
    TEST = "test"  # a gentle train, before the start
    SPARE = "spare"  # before the start: go on without the electrodes that are bad now


class State(enum.StrEnum):
    WARMING_UP = "warming up"
    BAD_SIGNAL = "bad signal"
    SKIPPED = "skipped"
    WAITING = "waiting for rest"
    ARMED = "armed"
    STIMULATING = "stimulating"
    WASHING_OUT = "washing out"
    WATCHING = "watching"  # the signal is clean, and nothing is being decoded
    STOPPED = "stopped"


@dataclass(frozen=True, slots=True)
class Decision:
    tick: int  # from 1
    state: State
    probabilities: tuple[float, ...] | None = None
    evidence: tuple[float, ...] | None = None
    trigger: str | None = None
    pulses: Pulses | None = None  # None means off
    problems: dict[str, str] = field(default_factory=dict)  # by electrode, "stream" or "decoder"
    cue: Cue | None = None
    ended: TrialEnd | None = None
    reading: Reading | None = None  # each second, in the connectivity protocol
    tuning: Tuning | None = added(None)  # on the tick at which it is found, or changes

    @property
    def time_s(self) -> float:
        return self.tick / TICKS_PER_S


class Logged(Protocol):
    """A session's own record, for a replay. Processors differ in the last digits. Going on from
    the logged value, when it agrees, keeps such a digit from tipping a threshold."""

    def probabilities(self, tick: int, found: tuple[float, ...]) -> tuple[float, ...]: ...

    def tuning(self, tick: int, found: Tuning) -> Tuning: ...
