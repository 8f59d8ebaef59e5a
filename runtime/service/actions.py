"""All that a visit can ask the service to do."""

from dataclasses import dataclass

from ...errors import Fault
from ..core.decision import Notice, StopReason
from ..core.protocols import Mode
from ..core.tracing_task import Tracing
from ..device.folder import Complaint
from ..device.history import Counts


class Action:
    pass


# These act on the session at once.


@dataclass(frozen=True)
class Halt(Action):
    """Also a session that is still being opened."""

    reason: StopReason
    fault: Fault | None = None


@dataclass(frozen=True)
class Notify(Action):
    notice: Notice


@dataclass(frozen=True)
class Weaken(Action):
    strength: float


# These need the disk, and are done one after another.


@dataclass(frozen=True)
class Open(Action):
    """Ask admission, and open a session if it is given."""

    measure: bool = False  # impedance first, where the board can
    delay_s: float = 0.0


@dataclass(frozen=True)
class TestTrain(Action):
    """Count one train on the disk, and then give it."""


@dataclass(frozen=True)
class Reserve(Action):
    """Count the whole session on the disk."""


@dataclass(frozen=True)
class Suspend(Action):
    complaint: Complaint


@dataclass(frozen=True)
class KeepStrength(Action):
    strength: float
    log: str | None


@dataclass(frozen=True)
class KeepAnswers(Action):
    answers: dict[str, int]
    log: str | None  # with None, they go into the device's history alone


@dataclass(frozen=True)
class KeepTracing(Action):
    tracing: Tracing
    log: str | None


@dataclass(frozen=True)
class KeepCounts(Action):
    mode: Mode
    counts: Counts
    reason: StopReason


@dataclass(frozen=True)
class File(Action):
    """Nothing more will be written to this log, so the therapist may collect it."""

    log: str


@dataclass(frozen=True)
class Discard(Action):
    log: str
