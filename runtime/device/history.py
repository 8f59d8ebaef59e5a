"""The patient's days in brief: progress for the screen, and answers for the therapist."""

import datetime
import json
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any

from ...errors import Fault, FaultKind, InputError
from ...files import MIB, read_limited, write_atomically
from ..core.decision import StopReason
from ..core.protocols import Mode
from ..orders.signing import Order
from ..schema import added, from_plain, to_json
from .clock import Moment, local, same_day
from .folder import Device

_KEPT_DAYS, _KEPT_ANSWERS = 90, 14
_DAY_S = 86400


@dataclass(frozen=True)
class Day:
    date: str
    sessions: int = 0
    attempts: int = 0
    hits: int = 0
    stimulations: int = 0
    tests: int = 0  # gentle trains, which are among the stimulations
    calibrations: int = added(0)  # that were completed
    feedback: int = added(0)  # sessions of neurofeedback, which are among the sessions


@dataclass(frozen=True)
class Counts:
    """What a session came to, or a whole visit."""

    sessions: int = 0  # that got as far as Start
    attempts: int = 0  # decoded to their end
    hits: int = 0
    rest_trials: int = 0
    rest_fired: int = 0
    recorded: int = 0  # attempts in a calibration, where nothing is decoded
    trains: int = 0
    tests: int = 0  # which are among the trains
    lasted_s: float = 0.0  # from Start
    best_streak: int = 0

    @property
    def happened(self) -> bool:
        """Whether there was more than fitting."""
        return bool(self.sessions or self.trains)

    def plus(self, other: "Counts") -> "Counts":
        sums = Counts(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))
        return replace(sums, best_streak=max(self.best_streak, other.best_streak))


@dataclass(frozen=True)
class Answer:
    at: str
    session: str
    pain: int | None = None  # 0 none, 1 a little, 2 strong
    tired: int | None = None
    skin: int | None = added(None)  # 2 is sore
    strength: float | None = added(None)  # what Weaker left of the current


@dataclass(frozen=True)
class LastFault:
    at: str
    kind: FaultKind
    message: str
    output_may_be_on: bool


@dataclass(frozen=True)
class ModelFailure:
    """A session tuned in, and its trials showed that the model did not work."""

    at: Moment
    sha256: str  # of the signed bundle


@dataclass(frozen=True)
class History:
    days: tuple[Day, ...] = ()  # oldest first, as the answers are
    answers: tuple[Answer, ...] = ()
    first_s: float | None = None  # the end of the first session
    calibrated_s: float | None = None
    calibration_tried: str | None = None  # the date of the last one, finished or not
    format: int = 1
    last_fault: LastFault | None = added(None)
    model_failure: ModelFailure | None = added(None)  # the last

    def failed_today(self, sha256: str, now: Moment) -> bool:
        failure = self.model_failure
        return failure is not None and failure.sha256 == sha256 and same_day(failure.at, now)

    @property
    def calibrated_since_failure(self) -> bool:
        failure = self.model_failure
        return failure is not None and (self.calibrated_s or 0.0) >= failure.at.wall_s

    def day(self, now_s: float) -> Day:
        today = date_of(now_s)
        return next((each for each in self.days if each.date == today), Day(today))

    def calendar(self, now_s: float, days: int) -> list[Day]:
        """Every one of the last days, up to today, whether or not anything was done on it."""
        today, known = datetime.date.fromisoformat(date_of(now_s)), {d.date: d for d in self.days}
        dates = [str(today - datetime.timedelta(back)) for back in reversed(range(days))]
        return [known.get(date, Day(date)) for date in dates]

    def calibration_due(self, order: Order, now_s: float) -> bool:
        every_days = order.prescription and order.prescription.calibrate_every_days
        # A new prescription does not restart the count, or a weekly one would put it off for ever.
        since_s = self.calibrated_s or min(order.signed_s, self.first_s or order.signed_s)
        return bool(every_days and now_s - since_s >= every_days * _DAY_S)


def date_of(wall_s: float) -> str:
    return local(wall_s)[:10]


def read_history(device: Device) -> History:
    """Empty if it is lost or damaged: the dose is counted elsewhere, and the logs hold the rest."""
    try:
        return from_plain(History, json.loads(read_limited(device.history_path, MIB, "a history")))
    except (InputError, ValueError):
        return History()


def note_session(device: Device, mode: Mode, counts: Counts, reason: StopReason) -> History:
    """Adds a session that has ended to today's totals."""

    def add(history: History, now_s: float) -> History:
        day = history.day(now_s)
        # A session whose model failed is a calibration, but may have begun with test trains.
        day = replace(
            day, stimulations=day.stimulations + counts.trains, tests=day.tests + counts.tests
        )
        if mode is Mode.CALIBRATION:
            if reason is StopReason.COMPLETED:
                history = replace(history, calibrated_s=now_s)
                day = replace(day, calibrations=day.calibrations + 1)
            if reason in (StopReason.COMPLETED, StopReason.STOPPED):  # after a fault, try again
                history = replace(history, calibration_tried=day.date)
        else:
            history = replace(history, first_s=history.first_s or now_s)
            day = replace(
                day,
                sessions=day.sessions + counts.sessions,
                attempts=day.attempts + counts.attempts,
                hits=day.hits + counts.hits,
                feedback=day.feedback + counts.sessions * (mode is Mode.NEUROFEEDBACK),
            )
        others = [each for each in history.days if each.date != day.date]
        return replace(history, days=(*others, day)[-_KEPT_DAYS:])

    return _change(device, add)


def note_answers(device: Device, session: str, **said: Any) -> History:
    """`said` are fields of `Answer`. `session` is empty for what was said outside one."""

    def put(history: History, now_s: float) -> History:
        known = [each for each in history.answers if session and each.session == session]
        others = [each for each in history.answers if each not in known]
        newest = replace(known[0] if known else Answer("", session), at=local(now_s), **said)
        return replace(history, answers=(*others, newest)[-_KEPT_ANSWERS:])

    return _change(device, put)


def note_fault(device: Device, fault: Fault) -> History:
    def put(history: History, now_s: float) -> History:
        last = LastFault(local(now_s), fault.kind, fault.message, fault.output_may_be_on)
        return replace(history, last_fault=last)

    return _change(device, put)


def note_model_failure(device: Device, sha256: str) -> History:
    failure = ModelFailure(device.state().clock, sha256)
    return _change(device, lambda history, _: replace(history, model_failure=failure))


def note_calibrated(device: Device) -> History:
    return _change(device, lambda history, now_s: replace(history, calibrated_s=now_s))


def _change(device: Device, change: Callable[[History, float], History]) -> History:
    with device.lock("history", wait=True):
        history = change(read_history(device), device.state().clock.wall_s)
        write_atomically(device.history_path, to_json(history), private=True)
    return history
