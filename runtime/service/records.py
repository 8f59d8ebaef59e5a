"""Writes what a visit must keep: to its log, the device's state and the device's history.

All of this blocks. Each place is tried, whatever became of the one before.
"""

import contextlib
import logging
from collections.abc import Iterator

from ...errors import Fault, VolitionError, fault_of
from ..device import history
from ..device.folder import Device
from ..device.permit import keep_strength
from ..device.reports import report
from ..log.format import Entry, append, ending
from ..log.tally import Tally
from . import actions as do
from .logs import Logs
from .visit import Visit

log = logging.getLogger(__name__)


class Records:
    def __init__(self, device: Device | None, logs: Logs) -> None:
        self.tallies: dict[str, Tally] = {}  # by log, for a caller that reports on its sessions
        self.unsaved_fault: Fault | None = None  # while it is set, no session opens
        self._device, self._logs = device, logs
        self._unsaved: list[do.Suspend | do.KeepStrength] = []

    def keep(self, action: do.Action) -> None:
        device = self._device
        match action:
            case do.Suspend():
                self._unsaved.append(action)
                self.save_unsaved()
            case do.KeepStrength(strength, name):
                self._unsaved.append(action)
                self.save_unsaved()
                self._note_answers(name, strength=strength)
            case do.KeepAnswers(answers, name):
                if name:
                    with _logged("the answer"):
                        append(self._logs.path(name), lambda none: Entry(none, answers=answers))
                    self.tallies.get(name, Tally()).answers |= answers
                self._note_answers(name, **answers)
            case do.KeepTracing(tracing, name) if name:
                with _logged("the tracing"):
                    append(self._logs.path(name), lambda none: Entry(none, tracing=tracing))
                self.tallies.get(name, Tally()).tracing = tracing
            case do.KeepCounts(mode, counts, reason) if device:
                with _logged("the history"):
                    history.note_session(device, mode, counts, reason)
            case do.File(name):
                with _logged("the session's filing"):
                    self._logs.file(name)
            case do.Discard(name):
                with _logged("the removal of an empty log"):
                    self._logs.discard(name)

    def save_unsaved(self) -> None:
        """What limits stimulation is remembered until it is on the disk."""
        try:
            while self._unsaved and self._device:
                if isinstance(action := self._unsaved[0], do.Suspend):
                    report(self._device, action.complaint)
                else:
                    keep_strength(self._device, action.strength)
                del self._unsaved[0]
        except Exception as error:  # whatever it is, this must not pass for saved
            if not self.unsaved_fault:
                log.warning("what the patient said could not be saved: %s", error)
            self.unsaved_fault = fault_of(error)
        else:
            self.unsaved_fault = None

    def save_visit(self, visit: Visit) -> None:
        with _logged("the visit"):
            self._logs.save(visit)

    def add_fault(self, name: str, tally: Tally, fault: Fault) -> None:
        """For one that came to light after the log was closed."""
        tally.fault = fault
        with _logged("the fault"):
            append(self._logs.path(name), lambda none: ending(none, tally.stop_reason, fault, ()))

    def note_fault(self, fault: Fault) -> None:
        if self._device:
            with _logged("the history"):
                history.note_fault(self._device, fault)

    def _note_answers(self, name: str | None, **said: float) -> None:
        if self._device:
            with _logged("the history"):
                history.note_answers(self._device, name or "", **said)


@contextlib.contextmanager
def _logged(what: str) -> Iterator[None]:
    try:
        yield
    except (VolitionError, OSError) as error:
        log.warning("%s could not be saved: %s", what, error)
