"""Takes orders, rollback requests and marks of shown reports from a folder, each once."""

import contextlib
import hashlib
import json
import os
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ...errors import InputError
from ...files import write_atomically
from ..bundle.format import LARGEST_BYTES
from ..orders.signing import verify
from ..schema import from_plain
from .exchange import marked_before, open_plain, parse_note, plain_files, read_note, write_note
from .folder import Device
from .install import Receipt, install, issue_receipt, rollback
from .reports import ShownMark, mark_shown

SETTLE_S = 600.0  # how long to wait for the rest of a file, or for a mark sent before it
_MOST_AT_ONCE = 64


@dataclass
class InboxFile:
    """What is remembered of a file, so that it is read again only when it changes."""

    stamp: tuple[int, int]
    signed_s: float | None  # None while it is not whole; infinite for a rollback, which goes last
    since_s: float = field(default_factory=time.monotonic)
    answered: bool = False


def take_marks(device: Device, folder: Path) -> None:
    """Notes which reports a therapist has been shown. Call it before `take_requests`."""
    for file_name in plain_files(folder):
        name = file_name.removesuffix(".json")
        report = next((each for each in device.state().reports if each.name == name), None)
        with contextlib.suppress(OSError, ValueError):  # half synced, or the stick is read-only
            if report is None:
                (folder / file_name).unlink()
            elif report.shown_s is None:
                mark_shown(device, from_plain(ShownMark, read_note(folder / file_name)))


def take_requests(
    device: Device, inbox: Path, receipts: Path | None, seen: dict[str, InboxFile]
) -> list[str]:
    """`receipts` is None for the device's own inbox."""
    files = {
        name: info
        for name, info in plain_files(inbox).items()
        if name.lower().endswith((".vol", ".rollback"))
    }
    for name in seen.keys() - files.keys():
        del seen[name]
    changed = [
        name for name in files if name not in seen or seen[name].stamp != _stamp(files[name])
    ]
    for name in changed[:_MOST_AT_ONCE]:
        with contextlib.suppress(OSError):  # tried again next time, and holds up nothing else
            seen[name] = InboxFile(_stamp(files[name]), _signed_s(name, _read(inbox / name)))

    lines = []
    for name, file in sorted(seen.items(), key=lambda each: each[1].signed_s or 0.0):
        whole = file.signed_s is not None
        if file.answered:
            continue
        still_arriving = not whole or _awaits_mark(device, name)
        if still_arriving and time.monotonic() - file.since_s < SETTLE_S:
            continue
        if _is_rollback(name) and _in_session(device):
            continue
        data = _read(inbox / name)
        if _signed_s(name, data) != file.signed_s:  # it changed just now
            del seen[name]
            continue
        # A synced folder may bring an answered file back, so name and content identify it.
        # In the device's own inbox, the same file dropped in again is a new request.
        identity = f"{name}/{file.stamp if receipts is None else ''}/"
        record = device.root / "taken" / hashlib.sha256(os.fsencode(identity) + data).hexdigest()
        if not record.exists():
            record.parent.mkdir(0o700, exist_ok=True)
            receipt = _answer(device, name, data, record)
            write_atomically(record, json.dumps(asdict(receipt)).encode(), private=True)
            lines.append(f"{name!r}: {receipt.outcome}: {receipt.message}")
        if receipts:
            write_note(receipts / f"{name}.json", read_note(record))
        file.answered = True
        if whole or receipts is None:  # deleting a half-synced file would delete its source too
            with contextlib.suppress(OSError):
                (inbox / name).unlink()
                del seen[name]
    return lines


def _answer(device: Device, name: str, data: bytes, record: Path) -> Receipt:
    state, sha256 = device.state(), hashlib.sha256(data).hexdigest()
    if len(data) > LARGEST_BYTES:
        why = f"too large for a bundle; the limit is {LARGEST_BYTES >> 20} MiB."
    elif not _is_rollback(name):
        if sha256 != state.newest or sha256 in (state.active, state.pending) or state.suspended:
            return install(device, data)
        why = "this bundle was rolled back. To return to it, prescribe it again."
    elif _signed_s(name, data) is None:
        why = "the rollback request is damaged. Ask again."
    elif (asked := parse_note(data)).get("patient") != device.settings().patient:
        why = "the rollback request is for another patient."
    elif asked.get("from_sha256") != (state.pending or state.active):
        why = "the active bundle is not the one that the rollback was asked for. See the status."
    else:
        # Recorded first, so that a power cut can lose this rollback but never repeat it.
        message = "the rollback was interrupted. See the status."
        lost = Receipt("refused", message, None, state.active, state.suspended, "")
        write_atomically(record, json.dumps(asdict(lost)).encode(), private=True)
        return rollback(device)
    return issue_receipt(device, "refused", why, sha256)


def _awaits_mark(device: Device, name: str) -> bool:
    if not (marked := marked_before(name)):
        return False
    return any(each.name in marked and each.shown_s is None for each in device.state().reports)


def _signed_s(name: str, data: bytes) -> float | None:
    with contextlib.suppress(InputError, ValueError):
        if not _is_rollback(name):
            return verify(data, name).order.signed_s
        if len(data) <= 4096 and parse_note(data):
            return float("inf")
    return None


def _is_rollback(name: str) -> bool:
    return name.lower().endswith(".rollback")


def _stamp(info: os.stat_result) -> tuple[int, int]:
    return info.st_size, info.st_mtime_ns


def _read(path: Path) -> bytes:
    with open_plain(path) as file:
        return file.read(LARGEST_BYTES + 1)


def _in_session(device: Device) -> bool:
    with device.locked():
        return device.in_session()
