"""All that can happen to a visit."""

from dataclasses import dataclass

from ...errors import Fault
from ..core.decision import StopReason
from ..core.protocols import Mode
from ..core.tracing_task import Tracing
from ..device.admission import Origin
from ..device.history import Counts


class VisitEvent:
    pass


# What a person asks or says.


@dataclass(frozen=True)
class Begin(VisitEvent):
    """After a fault, this is Try again."""

    origin: Origin


class Test(VisitEvent):
    """A gentle train, in fitting."""


class Start(VisitEvent):
    """Also resumes, and ends a break."""


class Pause(VisitEvent):
    """Also when the page that started the session is lost."""


@dataclass(frozen=True)
class Stop(VisitEvent):
    reason: StopReason = StopReason.STOPPED
    fault: Fault | None = None


@dataclass(frozen=True)
class Weaker(VisitEvent):
    strength: float  # a share of the prescribed current


@dataclass(frozen=True)
class Answered(VisitEvent):
    answers: dict[str, int]  # `pain`, `tired` or `skin`, each from 0 (none) to 2 (strong)


@dataclass(frozen=True)
class Traced(VisitEvent):
    tracing: Tracing | None  # None declines the task


class Leave(VisitEvent):
    """The patient has seen the fault, or the summary."""


# What the service finds.


@dataclass(frozen=True)
class Opened(VisitEvent):
    log: str
    mode: Mode
    waits: bool  # for the patient's Start
    has_stop_switch: bool
    strength: float
    tracing: bool


@dataclass(frozen=True)
class Counted(VisitEvent):
    counts: Counts  # of the open session, so far


@dataclass(frozen=True)
class Ended(VisitEvent):
    """The session is closed, or could not be opened. An order's refusal is no fault."""

    reason: StopReason
    fault: Fault | None
    counts: Counts


class ModelFailed(VisitEvent):
    """The opening showed that the model does not work, so the session goes on as a calibration."""


class Reserved(VisitEvent):
    """The session's dose is counted on the disk."""


class MeasureAgain(VisitEvent):
    """An impedance was too high, and the patient has had time to mend it."""


class SwitchReleased(VisitEvent):
    """The session has stayed open for long enough to be sure."""


class Waited(VisitEvent):
    """Nobody has acted for as long as this stage allows."""


class Restarted(VisitEvent):
    """The service has started, and found this visit on the disk."""
