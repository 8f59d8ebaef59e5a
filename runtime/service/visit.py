"""The patient's visit, from Begin to the filed log: `advance` takes it from stage to stage.

It does no I/O and reads no clock. service.py brings the events, and carries out the actions in
order. Each `Open` is answered by at most one `Opened`, and then by exactly one `Ended`.
"""

import enum
from dataclasses import dataclass, field, replace

from ...errors import Fault, FaultKind
from ..core.decision import Notice, StopReason
from ..core.protocols import Mode
from ..device.admission import Origin
from ..device.folder import Complaint
from ..device.history import Counts
from . import events as on
from .actions import (
    Action,
    Discard,
    File,
    Halt,
    KeepAnswers,
    KeepCounts,
    KeepStrength,
    KeepTracing,
    Notify,
    Open,
    Reserve,
    Suspend,
    TestTrain,
    Weaken,
)

STRONG = 2  # the worst answer to a question
# Trying again cannot help with these.
_FINAL_FAULTS = (FaultKind.BATTERY, FaultKind.PANEL, FaultKind.DISK_FULL, FaultKind.SETUP)


class Stage(enum.StrEnum):
    HOME = "home"
    OPENING = "opening"
    FITTING = "fitting"
    MEASURING = "measuring"  # the session is opened anew, to measure impedance again
    SWITCH_DOWN = "switch_down"  # its test has latched the guard, so the session is opened anew
    STARTING = "starting"  # the dose is being counted on the disk, before any of it is given
    RUNNING = "running"
    STOPPING = "stopping"
    FAULT = "fault"
    SUMMARY = "summary"  # the questions, and then how it went

    @property
    def idle(self) -> bool:
        """No session is open, or on its way."""
        return self in (Stage.HOME, Stage.FAULT, Stage.SUMMARY)


class Switch(enum.StrEnum):
    """The patient shows that the stop switch works before any current flows."""

    NONE = "none"  # there is no switch to test, or no current
    UNTESTED = "untested"
    TESTED = "tested"


class Task(enum.StrEnum):
    """The tracing task."""

    NONE = "none"
    OFFERED = "offered"
    SKIPPED = "skipped"
    DONE = "done"


@dataclass(frozen=True)
class Visit:
    stage: Stage = Stage.HOME
    origin: Origin = Origin.SCREEN
    attended: bool = False  # someone is at the screen, to be asked questions
    mode: Mode | None = None
    switch: Switch = Switch.NONE
    strength: float = 1.0
    open_log: str | None = None  # of the session that is open
    kept_log: str | None = None  # the last one worth keeping; it takes the answers
    earlier: Counts = field(default_factory=Counts)  # of the sessions that have ended
    current: Counts = field(default_factory=Counts)
    stop_reason: StopReason = StopReason.UNFINISHED
    fault: Fault | None = None
    answers: dict[str, int] = field(default_factory=dict)
    tracing: Task = Task.NONE

    @property
    def complaints(self) -> list[Complaint]:
        return _complaints(self.answers)

    @property
    def asks(self) -> bool:
        """Whether it ends with the questions on pain and tiredness."""
        wanted = self.mode in (Mode.THERAPY, Mode.NEUROFEEDBACK) or self.tracing is not Task.NONE
        stimulated = self.earlier.trains > 0  # even if Try again then opened a calibration
        return self.attended and (stimulated or (wanted and self.earlier.happened))

    @property
    def owes_pain_question(self) -> bool:
        return self.asks and "pain" not in self.answers and not self.complaints

    @property
    def offers_tracing(self) -> bool:
        offered = self.stage is Stage.SUMMARY and self.tracing is Task.OFFERED
        return offered and self.asks and not self.complaints

    @property
    def output_may_be_on(self) -> bool:
        return self.fault is not None and self.fault.output_may_be_on

    @property
    def may_retry(self) -> bool:
        if self.fault is None or self.output_may_be_on or self.fault.kind in _FINAL_FAULTS:
            return False
        # Pain may be why the stop switch was pressed, so that question comes first.
        pressed = self.fault.kind is FaultKind.STOP_SWITCH
        return not (pressed and self.earlier.trains and self.owes_pain_question)


Outcome = tuple[Visit, list[Action]]


def advance(visit: Visit, event: on.VisitEvent) -> Outcome:
    """An event that is out of place changes nothing."""
    stage, may_stimulate = visit.stage, visit.switch is not Switch.UNTESTED
    match stage, event:
        # The patient's word and Stop are heeded at every stage.
        case _, on.Answered(answers):
            return _answered(visit, answers)
        case _, on.Weaker(strength) if strength < visit.strength:
            log = visit.open_log or visit.kept_log
            weaker = replace(visit, strength=strength)
            return weaker, [Weaken(strength), KeepStrength(strength, log)]
        case _, on.Stop(reason, fault) if not stage.idle:
            return replace(visit, stage=Stage.STOPPING, fault=None), [Halt(reason, fault)]

        case _, on.Begin(origin) if stage.idle:
            return _begin(visit, origin)
        case _, on.Opened() if not stage.idle:
            return _opened(visit, event)
        case _, on.Counted(counts) if not stage.idle:
            return replace(visit, current=counts), []
        case _, on.ModelFailed() if not stage.idle:
            return replace(visit, mode=Mode.CALIBRATION, tracing=Task.NONE), []
        case _, on.Ended() if not stage.idle:
            return _ended(visit, event)
        case _, on.Restarted():
            return _restarted(visit)

        case Stage.FITTING, on.Test() if may_stimulate:
            return visit, [TestTrain()]
        case Stage.FITTING, on.Start() if may_stimulate:
            return replace(visit, stage=Stage.STARTING), [Reserve()]
        case Stage.FITTING, on.MeasureAgain() if not visit.current.happened:
            return replace(visit, stage=Stage.MEASURING), [Halt(StopReason.STOPPED)]
        case Stage.SWITCH_DOWN, on.SwitchReleased():
            return replace(visit, stage=Stage.FITTING, switch=Switch.TESTED, fault=None), []
        case Stage.SWITCH_DOWN, on.Waited():  # it is stuck, or its lead is broken
            return replace(visit, stage=Stage.STOPPING), [Halt(StopReason.STOPPED)]
        case Stage.STARTING, on.Reserved():
            return replace(visit, stage=Stage.RUNNING), [Notify(Notice.START)]
        case Stage.FITTING | Stage.STARTING, on.Pause():
            return replace(visit, stage=Stage.FITTING), [Notify(Notice.PAUSE)]
        case Stage.RUNNING, on.Pause():
            return visit, [Notify(Notice.PAUSE)]
        case Stage.RUNNING, on.Start():
            return visit, [Notify(Notice.START)]

        case Stage.FAULT, on.Leave() if visit.asks or visit.complaints:
            return replace(visit, stage=Stage.SUMMARY, fault=None), []
        case Stage.FAULT, on.Waited() if visit.output_may_be_on:  # only a person clears that
            return replace(visit, kept_log=None), _filing(visit)
        case Stage.FAULT | Stage.SUMMARY, on.Leave() | on.Waited():
            return Visit(), _filing(visit)
        case _, on.Traced(None) if visit.offers_tracing:
            return replace(visit, tracing=Task.SKIPPED), []
        case _, on.Traced(tracing) if tracing and visit.offers_tracing:
            # Only the first counts, so that it is not the best of many.
            return replace(visit, tracing=Task.DONE), [KeepTracing(tracing, visit.kept_log)]
    return visit, []


def _begin(visit: Visit, origin: Origin) -> Outcome:
    if visit.stage is Stage.FAULT:
        # With no screen to confirm anything on, starting again is what clears a fault.
        unattended = origin is not Origin.SCREEN and not visit.attended
        if not (visit.may_retry or unattended):
            return visit, []
    actions: list[Action] = []
    if (visit.stage is Stage.FAULT and not visit.complaints) or visit.owes_pain_question:
        # The same visit goes on, and its questions will cover all of it.
        if any(visit.answers.values()):  # filed, so that no milder answer can replace these
            visit, actions = replace(visit, kept_log=None), _filing(visit)
        visit = replace(visit, fault=None, answers={}, switch=Switch.NONE)
    else:
        visit, actions = Visit(), _filing(visit)
    return replace(visit, stage=Stage.OPENING, origin=origin), [*actions, Open(measure=True)]


def _opened(visit: Visit, session: on.Opened) -> Outcome:
    strength = min(visit.strength, session.strength)
    visit = replace(
        visit,
        open_log=session.log,
        mode=session.mode,
        strength=strength,
        attended=visit.attended or session.waits,
        tracing=Task.OFFERED if session.tracing else Task.NONE,
    )
    if visit.stage is Stage.OPENING:
        visit = replace(visit, stage=Stage.FITTING if session.waits else Stage.RUNNING)
    elif visit.stage is Stage.MEASURING:
        visit = replace(visit, stage=Stage.FITTING)
    # At every opening, since a new order can turn a calibration into therapy between two.
    if session.waits and session.has_stop_switch and visit.switch is Switch.NONE:
        visit = replace(visit, switch=Switch.UNTESTED)
    return visit, [Weaken(strength)]  # it may have been lowered while the session opened


def _ended(visit: Visit, end: on.Ended) -> Outcome:
    """Keeps what the session came to. Then it is opened anew, or the visit comes to its end."""
    before, actions = visit, list[Action]()
    visit = replace(
        visit,
        open_log=None,
        current=Counts(),
        earlier=visit.earlier.plus(end.counts),
        stop_reason=end.reason,
        fault=end.fault or visit.fault,
    )
    if log := before.open_log:
        if end.counts.happened or visit.complaints or not visit.attended:
            visit, actions = replace(visit, kept_log=log), _filing(visit)
        else:
            actions = [Discard(log)]  # nothing happened but fitting
    if visit.mode and end.counts.happened:
        actions.append(KeepCounts(visit.mode, end.counts, end.reason))
    if visit.answers:
        actions.append(KeepAnswers(visit.answers, visit.kept_log))

    pressed = end.fault is not None and end.fault.kind is FaultKind.STOP_SWITCH
    in_test = before.stage in (Stage.FITTING, Stage.SWITCH_DOWN) and visit.switch is Switch.UNTESTED
    if pressed and in_test and not visit.output_may_be_on:
        return replace(visit, stage=Stage.SWITCH_DOWN), [*actions, Open(delay_s=0.5)]
    if before.stage is Stage.MEASURING and log and not end.fault:
        return visit, [*actions, Open(measure=True)]

    if not (visit.asks or visit.complaints):  # so no more is written to its log
        visit, actions = replace(visit, kept_log=None), actions + _filing(visit)
    if visit.output_may_be_on or (visit.fault and not visit.complaints):
        return replace(visit, stage=Stage.FAULT), actions
    if visit.earlier.happened or visit.complaints:
        return replace(visit, stage=Stage.SUMMARY, fault=None), actions
    return Visit(), actions


def _restarted(visit: Visit) -> Outcome:
    """Nothing resumes by itself. Only a warning or a question that is still owed comes back."""
    actions: list[Action] = []
    if not visit.stage.idle:
        stopping = replace(visit, stage=Stage.STOPPING)
        visit, actions = _ended(stopping, on.Ended(StopReason.UNFINISHED, None, visit.current))
    if visit.output_may_be_on:
        return visit, actions
    if visit.owes_pain_question:
        return replace(visit, stage=Stage.SUMMARY, fault=None), actions
    return Visit(), actions + _filing(visit)


def _answered(visit: Visit, answers: dict[str, int]) -> Outcome:
    """The worse answer stands. Strong pain and sore skin stop and suspend, whenever they come."""
    if visit.stage not in (Stage.FAULT, Stage.SUMMARY) and not _complaints(answers):
        # It comes late, from an earlier visit, and must not pass for an answer about this one.
        return visit, [KeepAnswers(answers, None)] if any(answers.values()) else []
    worst = visit.answers | {k: max(n, visit.answers.get(k, 0)) for k, n in answers.items()}
    if worst == visit.answers:
        return visit, []
    actions: list[Action] = [Suspend(c) for c in _complaints(worst) if c not in visit.complaints]
    visit = replace(visit, answers=worst)
    if not visit.stage.idle:  # it goes into the log once that is closed
        stopping = replace(visit, stage=Stage.STOPPING, fault=None)
        return stopping, [Halt(StopReason.STOPPED), *actions]
    if visit.complaints and not visit.output_may_be_on:
        visit = replace(visit, stage=Stage.SUMMARY, fault=None)
    return visit, [*actions, KeepAnswers(worst, visit.kept_log)]


def _complaints(answers: dict[str, int]) -> list[Complaint]:
    least = {Complaint.PAIN: STRONG, Complaint.SKIN: 1}
    return [each for each in Complaint if answers.get(each, 0) >= least[each]]


def _filing(visit: Visit) -> list[Action]:
    return [File(visit.kept_log)] if visit.kept_log else []
