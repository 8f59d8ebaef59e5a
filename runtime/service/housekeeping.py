"""What the service does between and during sessions, apart from therapy."""

import functools
import os
import shutil
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from ...errors import FaultError, VolitionError
from ...files import MIB, open_input
from ..device.clock import Moment
from ..device.exchange import TOP, Mailbox, mailbox, plain_files, write_note
from ..device.folder import Device
from ..device.inbox import InboxFile, take_marks, take_requests
from ..device.status import status
from ..device.stored_sessions import (
    Stored,
    chunks,
    confirm,
    confirmed,
    make_room,
    stored,
    write_verified,
)

REFRESH_S = 600.0  # how often an unchanged status is written again
_SPARE_BYTES = MIB  # left on a stick, for receipts


@dataclass
class _Memory:
    """Avoids repeating work and log lines. Nothing goes wrong when a restart loses it."""

    own_inbox: dict[str, InboxFile] = field(default_factory=dict)
    exchange_inbox: dict[str, InboxFile] = field(default_factory=dict)
    sessions_mark: object = None
    status_mark: object = None
    errors: set[str] = field(default_factory=set)


@functools.cache
def _memory(device: Device) -> _Memory:
    return _Memory()


def do_chores(device: Device) -> list[str]:
    """Returns lines for the log. One chore's failure does not hold up the others."""
    memory, settings = _memory(device), device.settings()
    chores: list[Callable[[], list[str]]] = [
        lambda: make_room(device),
        lambda: take_requests(device, device.inbox, None, memory.own_inbox),
    ]
    if settings.exchange and os.path.isdir(Path(settings.exchange, TOP)):
        box = mailbox(Path(settings.exchange), settings.patient)
        # First of all, since an order in either inbox may rely on a mark.
        chores.insert(0, lambda: _take_marks(device, box))
        chores += [
            lambda: take_requests(
                device, box.part("inbox"), box.part("receipts"), memory.exchange_inbox
            ),
            lambda: _leave_status(device, box, memory),
            lambda: _leave_sessions(device, box, memory),
        ]
    lines, errors = [], set()
    for chore in chores:
        try:
            lines += chore()
        except (VolitionError, OSError, ValueError) as error:
            errors.add(str(error))
    lines += sorted(errors - memory.errors)
    memory.errors = errors
    return lines


def _take_marks(device: Device, box: Mailbox) -> list[str]:
    if (box.path / "shown").exists():
        take_marks(device, box.part("shown"))
    return []


def _leave_status(device: Device, box: Mailbox, memory: _Memory) -> list[str]:
    box.part("inbox")  # makes the mailbox, and refuses a link in its path
    news = (
        replace(device.state(), clock=Moment(0.0, "", 0.0)),
        device.settings(),
        [set(os.listdir(each)) for each in (device.receipts, device.sessions, device.running)],
        time.monotonic() // REFRESH_S,
    )
    if (news, _stamps(box.path)) != memory.status_mark:
        write_note(box.status_path, status(device) | {"written_s": device.state().clock.wall_s})
        memory.status_mark = (news, _stamps(box.path))
    return []


def _leave_sessions(device: Device, box: Mailbox, memory: _Memory) -> list[str]:
    """Copies one session a round, so that a suspension never waits behind a week of them."""
    folder, copied = box.part("sessions"), set(plain_files(box.part("copied")))
    there = _stamps(folder)
    mark = (there, copied, _stamps(device.sessions), time.monotonic() // REFRESH_S)
    if mark == memory.sessions_mark:
        return []
    memory.sessions_mark = mark  # even if this fails, or a bad stick would be written endlessly
    confirm(device, copied)
    sessions = stored(device)
    for session in sessions:
        left = f"{session.name}.json" in there and session.name in there
        if confirmed(device, session) or (left and there[session.name][0] == session.size_bytes):
            continue
        _clear_space(folder, session, [each for each in sessions if confirmed(device, each)])
        content = chunks(open_input(device.sessions / session.name))
        if write_verified(folder / session.name, content, session):
            write_note(folder / f"{session.name}.json", asdict(session))
            return [f"left {session.name} in the exchange folder"]
    return []


def _clear_space(folder: Path, session: Stored, collected: list[Stored]) -> None:
    for draft in folder.glob(".*.part"):  # from when the stick was pulled out too early
        draft.unlink()
    while shutil.disk_usage(folder).free < session.size_bytes + _SPARE_BYTES:
        if not collected:
            raise FaultError(f"{folder}: no room for {session.name}. Pull, or free some space.")
        oldest = collected.pop(0).name
        for name in (f"{oldest}.json", oldest):
            (folder / name).unlink(missing_ok=True)


def _stamps(folder: Path) -> dict[str, tuple[int, int]]:
    """Each file's size, and its time in steps of two seconds, which is all that FAT keeps."""
    files = plain_files(folder).items()
    return {name: (info.st_size, int(info.st_mtime) // 2) for name, info in files}
