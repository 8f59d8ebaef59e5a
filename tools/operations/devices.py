"""What a therapist does with a device: send an order, roll back, see its status, collect sessions.

Each takes a target from `reach`. Reading a status marks nothing: call `mark_shown` once a person
has really been shown its reports, since a prescription signed after that lifts them.
"""

import contextlib
import enum
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import FaultError, InputError, VolitionError
from ...runtime.device.exchange import TOP
from ...runtime.device.reports import ShownMark
from ..remote.pull import Copies, pull
from ..remote.target import Target, TargetOptions, devices_at, is_address, open_target


class DeliveryOutcome(enum.StrEnum):
    ACTIVE = "active"
    PENDING = "pending"  # active once the running session ends
    SUSPENDED = "suspended"
    ROLLED_BACK = "rolled_back"
    REFUSED = "refused"
    QUEUED = "queued"  # in a folder that the device has yet to read


@dataclass(frozen=True)
class Delivery:
    """What became of an order or a rollback."""

    outcome: DeliveryOutcome
    message: str
    error: str | None  # it was refused, or no receipt came in the time allowed
    receipt: dict[str, Any]  # the whole answer


@dataclass(frozen=True)
class OpenReport:
    """A patient's report of pain or sore skin that no prescription has lifted."""

    name: str
    complaint: str
    at: str
    shown: bool


@dataclass(frozen=True)
class DeviceStatus:
    target: Target
    patient: str
    reports: tuple[OpenReport, ...]
    age_s: float | None  # of news left in a folder; None if the device has just answered
    figures: dict[str, Any]  # the whole answer, whose keys depend on the device's version


@dataclass(frozen=True)
class Collection:
    sessions: Copies
    statuses: tuple[DeviceStatus, ...]  # for their reports
    warnings: tuple[str, ...]


def reach(name: str, options: TargetOptions | None = None) -> Target:
    """`name` is ssh://[user@]host[:port], an exchange folder, or a device's own folder."""
    with clear_errors():
        return open_target(name, options or TargetOptions())


def each_device(target: Target) -> list[Target]:
    """For `device_status`, where a folder serves several patients."""
    with clear_errors():
        return devices_at(target) or [target]  # whose status then says that there is no news


def send(target: Target, order: bytes) -> Delivery:
    with clear_errors():
        return _delivery(target.push(order))


def roll_back(target: Target) -> Delivery:
    with clear_errors():
        return _delivery(target.rollback())


def device_status(target: Target) -> DeviceStatus:
    with clear_errors():
        figures = target.status()
        reports = tuple(
            OpenReport(each["name"], each["complaint"], each["at"], bool(each["shown"]))
            for each in figures.get("reports", ())
        )
        return DeviceStatus(target, figures["patient"], reports, figures.get("age_s"), figures)


def mark_shown(status: DeviceStatus) -> None:
    """Tells the device that the reports in this status, and no later ones, have been shown."""
    if names := tuple(each.name for each in status.reports if not each.shown):
        with clear_errors():
            status.target.mark_shown(ShownMark(names, time.time()))


def prepare_collection(output: Path, target_names: Iterable[str]) -> None:
    """Makes the folder for `collect`. It must be apart from the originals."""
    folders = [Path(name) for name in target_names if not is_address(name)]
    for originals in (folder / part for folder in folders for part in (TOP, "sessions")):
        if output.resolve().is_relative_to(originals.resolve()):
            raise InputError(f"{output}: the originals lie there. Choose another folder.")
    try:
        output.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{output}: cannot be a folder ({error.strerror}). Check -o.") from None


def collect(
    target: Target, output: Path, progress: Callable[[int, int], None] | None = None
) -> Collection:
    """Copies new sessions into a folder from `prepare_collection`, and reads the open reports."""
    with clear_errors():
        sessions, devices = pull(target, output, progress), devices_at(target)
    statuses, warnings = [], []
    for device in devices:
        try:
            statuses.append(device_status(device))
        except VolitionError as error:
            warnings.append(f"a patient's reports of pain or sore skin could not be read: {error}")
    return Collection(sessions, tuple(statuses), tuple(warnings))


@contextlib.contextmanager
def clear_errors() -> Iterator[None]:
    """Turns a failing folder, or an answer of the wrong shape, into a FaultError."""
    try:
        yield
    except OSError as error:
        raise FaultError(f"{error.filename or 'a file'}: {error.strerror}") from None
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise FaultError(
            f"its answer is damaged, or not from this version of Volition ({error})."
        ) from None


def _delivery(receipt: dict[str, Any]) -> Delivery:
    outcome, message = DeliveryOutcome(receipt["outcome"]), receipt["message"]
    error = f"refused: {message}" if outcome is DeliveryOutcome.REFUSED else receipt.get("error")
    return Delivery(outcome, message, error, receipt)
