"""The patient's days in brief: progress for the screen, and answers for the therapist."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, astuple, dataclass, replace

from ...errors import InputError
from ...files import MIB, read_limited, write_atomically
from ..orders.signing import Order
from ..schema import from_plain
from .clock import local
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


@dataclass(frozen=True)
class Answer:
    at: str
    session: str
    pain: int | None = None  # 0 none, 1 a little, 2 strong
    tired: int | None = None


@dataclass(frozen=True)
class History:
    days: tuple[Day, ...] = ()  # oldest first, as the answers are
    answers: tuple[Answer, ...] = ()
    first_s: float | None = None  # the end of the first session
    calibrated_s: float | None = None
    calibration_tried: str | None = None  # the date of the last one, finished or not
    format: int = 1

    def day(self, now_s: float) -> Day:
        today = date_of(now_s)
        return next((each for each in self.days if each.date == today), Day(today))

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


def note_therapy(device: Device, counts: Day) -> History:
    """Adds the counts to today's."""

    def add(history: History, now_s: float) -> History:
        old = history.day(now_s)
        sums = (a + b for a, b in zip(astuple(old)[1:], astuple(counts)[1:], strict=True))
        others = [each for each in history.days if each.date != old.date]
        days = (*others, Day(old.date, *sums))[-_KEPT_DAYS:]
        return replace(history, days=days, first_s=history.first_s or now_s)

    return _change(device, add)


def note_calibration(device: Device, *, completed: bool) -> History:
    def mark(history: History, now_s: float) -> History:
        calibrated_s = now_s if completed else history.calibrated_s
        return replace(history, calibrated_s=calibrated_s, calibration_tried=date_of(now_s))

    return _change(device, mark)


def note_answers(device: Device, session: str, answers: Mapping[str, int]) -> History:
    def put(history: History, now_s: float) -> History:
        others = [each for each in history.answers if each.session != session]
        newest = Answer(local(now_s), session, **answers)
        return replace(history, answers=(*others, newest)[-_KEPT_ANSWERS:])

    return _change(device, put)


def _change(device: Device, change: Callable[[History, float], History]) -> History:
    with device.lock("history", wait=True):
        history = change(read_history(device), device.state().clock.wall_s)
        write_atomically(device.history_path, json.dumps(asdict(history)).encode(), private=True)
    return history
