"""All that can happen to a visit."""

from dataclasses import dataclass

from ...errors import Fault
from ..core.decision import StopReason
from ..core.protocols import Mode
from ..core.tracing_task import Tracing
from ..device.admission import Origin
from ..device.history import Counts


class Event:
    pass


# What a person asks or says.


@dataclass(frozen=True)
class Begin(Event):
    """After a fault, this is Try again."""

    origin: Origin


class Test(Event):
    """A gentle train, in fitting."""


class Start(Event):
    """Also resumes, and ends a break."""


class Pause(Event):
    """Also when the page that started the session is lost."""


@dataclass(frozen=True)
class Stop(Event):
    reason: StopReason = StopReason.STOPPED
    fault: Fault | None = None


@dataclass(frozen=True)
class Weaker(Event):
    strength: float  # a share of the prescribed current


@dataclass(frozen=True)
class Answered(Event):
    answers: dict[str, int]  # `pain`, `tired` or `skin`, each from 0 (none) to 2 (strong)


@dataclass(frozen=True)
class Traced(Event):
    tracing: Tracing | None  # None declines the task


class Leave(Event):
    """The patient has seen the fault, or the summary."""


# What the service finds.


@dataclass(frozen=True)
class Opened(Event):
    log: str
    mode: Mode
    waits: bool  # for the patient's Start
    has_stop_switch: bool
    strength: float
    tracing: bool


@dataclass(frozen=True)
class Counted(Event):
    counts: Counts  # of the open session, so far


@dataclass(frozen=True)
class Ended(Event):
    """The session is closed, or could not be opened. An order's refusal is no fault."""

    reason: StopReason
    fault: Fault | None
    counts: Counts


class Reserved(Event):
    """The session's dose is counted on the disk."""


class Measure(Event):
    """An impedance was too high, and the patient has had time to mend it."""


class SwitchReleased(Event):
    """The session has stayed open for long enough to be sure."""


class Waited(Event):
    """Nobody has acted for as long as this stage allows."""


class Restarted(Event):
    """The service has started, and found this visit on the disk."""
