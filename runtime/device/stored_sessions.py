"""Finished sessions, their digests, and which of them the therapist is known to hold."""

import contextlib
import hashlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ...errors import FaultError
from ...files import MIB, open_input, sync_folder, write_atomically
from ..schema import require
from .folder import Device

SHA256 = "[0-9a-f]{64}"
LARGEST_SESSION_BYTES = 2**32 - 1  # also the most that a FAT file holds
# One part of a path on any system, and none of the names that Windows keeps for devices.
_NAME = re.compile(r"(?!(?i:con|prn|aux|nul|com.|lpt.)\.)[^\W_][\w.-]{0,119}\.session")


@dataclass(frozen=True)
class Stored:
    name: str
    size_bytes: int
    sha256: str

    def __post_init__(self) -> None:
        require(_NAME.fullmatch(self.name), f"{self.name[:80]!r} is not a session's name")
        require(re.fullmatch(SHA256, self.sha256), f"{self.name} has no digest")
        require(0 <= self.size_bytes <= LARGEST_SESSION_BYTES, f"{self.name} is over 4 GiB")


def chunks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        while chunk := file.read(MIB):
            yield chunk


def digest(path: Path) -> str:
    with open_input(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_verified(path: Path, content: Iterable[bytes], session: Stored) -> bool:
    """Writes the content if it matches the session's digest. Returns whether it did."""
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    seen = hashlib.sha256()
    try:
        with open(os.open(draft, flags, 0o600), "wb") as file:
            for chunk in content:
                if file.tell() + len(chunk) > session.size_bytes:
                    return False
                seen.update(chunk)
                file.write(chunk)
            file.flush()
            os.fsync(file.fileno())
        if seen.hexdigest() != session.sha256:
            return False
        draft.replace(path)
        sync_folder(path.parent)
        return True
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def stored(device: Device) -> list[Stored]:
    """Oldest first. Each file is hashed once, and again only if it changes."""
    found = []
    for path in device.sessions.glob("*.session"):
        with contextlib.suppress(FileNotFoundError, ValueError):  # just deleted, or not ours
            info = path.stat()
            sha256 = _noted_digest(device, path, [info.st_size, info.st_mtime_ns])
            found.append((info.st_mtime_ns, Stored(path.name, info.st_size, sha256)))
    return [session for _, session in sorted(found, key=lambda each: (each[0], each[1].name))]


def confirm(device: Device, digests: Collection[str]) -> None:
    for session in stored(device):
        if session.sha256 in digests and not confirmed(device, session):
            write_atomically(_note(device, f"{session.sha256}.copied"), b"", private=True)


def confirmed(device: Device, session: Stored) -> bool:
    return _note(device, f"{session.sha256}.copied").exists()


def make_room(device: Device) -> list[str]:
    """Deletes sessions with a confirmed copy, oldest first, while the disk is low."""
    wanted_bytes, lines = device.settings().keep_free_mib * MIB, []
    if shutil.disk_usage(device.root).free < wanted_bytes:
        for session in stored(device):
            if confirmed(device, session) and shutil.disk_usage(device.root).free < wanted_bytes:
                (device.sessions / session.name).unlink()
                _note(device, f"{session.name}.json").unlink(missing_ok=True)
                _note(device, f"{session.sha256}.copied").unlink(missing_ok=True)
                lines.append(f"the disk is low: deleted {session.name}, whose copy is confirmed")
    return lines


def _note(device: Device, name: str) -> Path:
    return device.root / "copies" / name


def _noted_digest(device: Device, path: Path, stamp: list[int]) -> str:
    note = _note(device, f"{path.name}.json")
    with contextlib.suppress(OSError, ValueError):
        noted_stamp, noted = json.loads(note.read_bytes())
        if noted_stamp == stamp:
            return str(noted)
    sha256 = digest(path)
    with contextlib.suppress(OSError, FaultError):  # a full disk must not prevent a pull
        note.parent.mkdir(0o700, exist_ok=True)
        write_atomically(note, json.dumps([stamp, sha256]).encode(), private=True)
    return sha256
