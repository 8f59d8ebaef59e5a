"""One patient's part of an exchange folder, for both ends. See docs/reference/exchange.md."""

import hashlib
import json
import os
import re
import secrets
import stat
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import FaultError
from ...files import MIB, write_atomically
from ..orders.signing import REPORT_NAME

FORMAT_VERSION = 1
# Only a workstation makes this folder, so a device never writes to a bare mount point.
TOP = "volition"


@dataclass(frozen=True)
class Mailbox:
    path: Path

    def part(self, name: str) -> Path:
        """The folder `inbox`, `receipts`, `sessions`, `copied` or `shown`, made if need be."""
        for folder in (self.path, self.path / name):
            check_no_link(folder.parent)
            check_no_link(folder)
            if not folder.is_dir():
                folder.mkdir(exist_ok=True)
        return self.path / name

    @property
    def status_path(self) -> Path:
        return self.path / "status.json"


def mailbox(exchange: Path, patient: str) -> Mailbox:
    """The digest keeps apart codes that FAT would confuse, such as P1 and p1."""
    plain = re.sub(r"[^A-Za-z0-9-]", "_", patient)
    return Mailbox(exchange / TOP / f"{plain}-{hashlib.sha256(patient.encode()).hexdigest()[:8]}")


def order_file_name(sha256: str, marked: Sequence[str]) -> str:
    """`marked` are the reports whose marks of having been shown were left before this order.

    A synced folder may deliver the order first. Its name tells the device to wait for them.
    """
    after = "".join(f"_after_{name}" for name in marked)
    return f"{sha256[:12]}-{secrets.token_hex(4)}{after}.vol"


def marked_before(file_name: str) -> list[str]:
    return re.findall(f"_after_({REPORT_NAME})", file_name)


def check_no_link(path: Path) -> None:
    if path.is_symlink():
        raise FaultError(f"{path}: this is a link, which is never followed. Remove it.")


def plain_files(folder: Path) -> dict[str, os.stat_result]:
    """A folder's files, leaving out links and the hidden drafts of copying programs."""
    with os.scandir(folder) as entries:
        return {
            each.name: each.stat(follow_symlinks=False)
            for each in entries
            if not each.name.startswith(".") and each.is_file(follow_symlinks=False)
        }


def open_plain(path: Path) -> BinaryIO:
    check_no_link(path)
    flags = sum(getattr(os, name, 0) for name in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))
    descriptor = os.open(path, os.O_RDONLY | flags)
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise FaultError(f"{path}: not an ordinary file. Remove it.")
    return open(descriptor, "rb")


def parse_note(data: bytes) -> dict[str, Any]:
    """A JSON object written by the other end. Raises ValueError if it is anything else."""
    try:
        note = json.loads(data)
        json.dumps(note, allow_nan=False)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(note, dict) or note.pop("format", FORMAT_VERSION) != FORMAT_VERSION:
        raise ValueError(f"it is not in format {FORMAT_VERSION}")
    return note


def read_note(path: Path) -> dict[str, Any]:
    with open_plain(path) as file:
        return parse_note(file.read(MIB))


def write_note(path: Path, note: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(note | {"format": FORMAT_VERSION}, indent=1).encode())
