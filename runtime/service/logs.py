"""Where a visit's logs are written and filed, and where the visit itself is kept over a restart.

All of this blocks.
"""

import contextlib
import json
import secrets
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from ...errors import InputError
from ...files import MIB, read_limited, sync_folder, write_atomically
from ..device.folder import Device
from ..device.stored_sessions import confirmed, stored
from ..schema import from_plain, to_json
from .visit import Stage, Visit


class Logs(Protocol):
    def new_name(self) -> str: ...
    def path(self, name: str) -> Path: ...
    def file(self, name: str) -> None: ...
    def discard(self, name: str) -> None: ...
    def save(self, visit: Visit) -> None: ...


@dataclass(frozen=True)
class DeviceLogs:
    """A log lies in `running/` for as long as anything may be added to it."""

    device: Device

    def new_name(self) -> str:
        """The random part keeps names apart when the clock cannot."""
        stamp = time.strftime("%Y%m%d-%H%M%S", time.localtime(self.device.state().clock.wall_s))
        return f"{self.device.settings().patient}-{stamp}-{secrets.token_hex(2)}.session"

    def path(self, name: str) -> Path:
        return self.device.running / name

    def file(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):  # it was filed before a restart
            self.path(name).replace(self.device.sessions / name)
        sync_folder(self.device.sessions)

    def discard(self, name: str) -> None:
        self.path(name).unlink(missing_ok=True)

    def save(self, visit: Visit) -> None:
        if visit.stage is Stage.HOME:
            self._visit_path.unlink(missing_ok=True)
        else:
            write_atomically(self._visit_path, to_json(visit), private=True)

    def file_all(self, but: tuple[str | None, ...] = ()) -> None:
        for path in self.device.running.glob("*.session"):
            if path.name not in but:
                self.file(path.name)

    def recover(self) -> Visit:
        """The visit that a restart or a crash cut short. Any other log that was left is filed."""
        try:
            visit = from_plain(Visit, json.loads(read_limited(self._visit_path, MIB, "a visit")))
        except (InputError, ValueError):  # the dose and the patient's reports are in the state
            visit = Visit()
        self.file_all(but=(visit.open_log, visit.kept_log))
        if visit.kept_log and visit.owes_pain_question:
            # It was filed at shutdown, in case the device stayed off. Unless a copy has been
            # taken, which must stay the same, it can still take the answers.
            for each in stored(self.device):
                if each.name == visit.kept_log and not confirmed(self.device, each):
                    (self.device.sessions / each.name).replace(self.path(each.name))
        return visit

    @property
    def _visit_path(self) -> Path:
        return self.device.root / "visit.json"


@dataclass
class NamedLogs:
    """For one visit at a terminal: `a.session`, and after Try again `a-2.session` and so on."""

    first: Path
    names: list[str] = field(default_factory=list)
    _spare: str | None = None  # it holds only fitting, and is kept unless another replaces it

    def new_name(self) -> str:
        if self._spare:
            self.path(self._spare).unlink(missing_ok=True)
        self._spare, self.names = None, [n for n in self.names if self.path(n).exists()]
        name, number = self.first.name, 1
        while self.names and self.path(name).exists():
            number += 1
            name = f"{self.first.stem}-{number}{self.first.suffix}"
        self.names.append(name)
        return name

    def path(self, name: str) -> Path:
        return self.first.with_name(name)

    def file(self, name: str) -> None:
        """It is already where it was asked for."""

    def discard(self, name: str) -> None:
        self._spare = name

    def save(self, visit: Visit) -> None:
        """The visit ends with its process."""
