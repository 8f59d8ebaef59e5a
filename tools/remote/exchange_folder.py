"""A device reached through a USB stick or a synced folder, which it reads in its own time."""

import contextlib
import hashlib
import re
import secrets
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ...errors import FaultError, InputError
from ...files import write_atomically
from ...runtime.device.exchange import (
    TOP,
    Mailbox,
    check_no_link,
    mailbox,
    open_plain,
    order_file_name,
    plain_files,
    read_note,
    write_note,
)
from ...runtime.device.reports import ShownMark
from ...runtime.device.stored_sessions import Stored, chunks
from ...runtime.orders.signing import REPORT_NAME, Order, verify
from ...runtime.schema import from_plain

_MOST_MARKS_NAMED = 4  # keeps an order's file name short


@dataclass(frozen=True)
class FolderTarget:
    folder: Path
    patient: str | None = None
    wait_s: float = 0.0
    only: Mailbox | None = None  # set by `each_device`

    def each_device(self) -> list["FolderTarget"]:
        return [replace(self, only=box) for box in self._mailboxes()]

    def push(self, data: bytes) -> dict[str, Any]:
        order = verify(data, "the file").order
        box = mailbox(self.folder, order.patient)
        (self.folder / TOP).mkdir(exist_ok=True)
        sha256 = hashlib.sha256(data).hexdigest()
        path = box.part("inbox") / order_file_name(sha256, _marks_relied_on(box, order))
        write_atomically(path, data)
        return self._receipt(box, path.name) | {"sha256": sha256}

    def rollback(self) -> dict[str, Any]:
        """The request names the bundle to leave, so that arriving late or twice does no harm."""
        box, news = self._only_mailbox(), self.status()
        leaving = news["pending_sha256"] or news["active_sha256"]
        path = box.part("inbox") / f"{secrets.token_hex(8)}.rollback"
        write_note(path, {"patient": news["patient"], "from_sha256": leaving})
        return self._receipt(box, path.name)

    def status(self) -> dict[str, Any]:
        box = self._only_mailbox()
        news = read_note(box.status_path)
        age_s = max(0.0, time.time() - news["written_s"])
        return news | {"age_s": age_s, "queued": len(plain_files(box.part("inbox")))}

    def mark_shown(self, mark: ShownMark) -> None:
        """One note for each report. An earlier note stays, as the first mark does on the device."""
        folder = self._only_mailbox().part("shown")
        for name in mark.names:
            path = folder / f"{name}.json"
            try:
                from_plain(ShownMark, read_note(path))
            except (OSError, ValueError):
                write_note(path, asdict(replace(mark, names=(name,))))

    def sessions(self) -> list[dict[str, Any]]:
        with contextlib.suppress(OSError):  # a device uses a folder only once this is in it
            (self.folder / TOP).mkdir(exist_ok=True)
        found = []
        for box in self._mailboxes():
            folder = box.part("sessions")
            for name in sorted(plain_files(folder)):
                if name.endswith(".session.json"):
                    try:
                        found.append(read_note(folder / name))
                    except ValueError:
                        found.append({"name": name.removesuffix(".json")})
        return found

    def fetch(self, session: Stored) -> Iterator[bytes]:
        for box in self._mailboxes():
            path = box.part("sessions") / session.name
            if path.exists():
                seen = hashlib.sha256()
                for chunk in chunks(open_plain(path)):
                    seen.update(chunk)
                    yield chunk
                if seen.hexdigest() != session.sha256:  # so that the device copies it again
                    path.with_name(f"{path.name}.json").unlink(missing_ok=True)
                return

    def confirm(self, digests: list[str]) -> None:
        for box in self._mailboxes():
            for path in box.part("sessions").glob("*.session.json"):
                with contextlib.suppress(ValueError):
                    sha256 = read_note(path).get("sha256")
                    if sha256 in digests and not (mark := box.part("copied") / sha256).exists():
                        write_atomically(mark, b"")

    def _mailboxes(self) -> list[Mailbox]:
        """The mailboxes in which a device has left its status."""
        if self.only:
            return [self.only]
        check_no_link(self.folder / TOP)
        paths = sorted((self.folder / TOP).glob("*/status.json"))
        boxes = [Mailbox(path.parent) for path in paths if not path.parent.is_symlink()]
        return [
            box for box in boxes if not self.patient or box == mailbox(self.folder, self.patient)
        ]

    def _only_mailbox(self) -> Mailbox:
        if not (boxes := self._mailboxes()):
            raise FaultError(
                f"no news from {self.patient or 'any device'} in this folder yet. "
                "Push or pull once, and let the device see the folder."
            )
        if len(boxes) > 1:
            raise InputError(f"this folder serves {len(boxes)} patients. Choose with --patient ID.")
        return boxes[0]

    def _receipt(self, box: Mailbox, name: str) -> dict[str, Any]:
        deadline_s = time.monotonic() + self.wait_s
        while time.monotonic() < deadline_s:
            with contextlib.suppress(OSError, ValueError):  # not there yet, or half synced
                return read_note(box.part("receipts") / f"{name}.json")
            time.sleep(0.2)
        message = "nothing changes until the device reads this folder. See `volition status` then."
        queued = {"outcome": "queued", "message": message}
        return queued | ({"error": f"no receipt in {self.wait_s:g} s"} if self.wait_s else {})


def _marks_relied_on(box: Mailbox, order: Order) -> list[str]:
    """The reports marked as shown in this mailbox, which the order would lift without naming."""
    if not order.bundle:  # a suspension or a calibration lifts nothing, and must never wait
        return []
    marked = sorted(path.stem for path in (box.path / "shown").glob("*.json"))
    names = [name for name in marked if re.fullmatch(REPORT_NAME, name) and name not in order.seen]
    return names[:_MOST_MARKS_NAMED]
