"""Reads and writes whole files, with clear errors and nothing left half done, and decodes text."""

import codecs
import contextlib
import os
import secrets
import stat
from io import BufferedReader
from pathlib import Path

from .errors import FaultError, InputError, disk_fault_kind

MIB = 2**20


def open_input(path: Path) -> BufferedReader:
    """Open an ordinary file. A pipe or a device is refused, since it could block for ever."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            kind = "a folder" if path.is_dir() else "a pipe or a device"
            raise InputError(f"{path}: this is {kind}. Name a file.")
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error


def read_limited(path: Path, limit_bytes: int, what: str) -> bytes:
    with open_input(path) as file:
        size = os.fstat(file.fileno()).st_size
        check_length(path, size, limit_bytes, what)
        return file.read(size)


def check_length(path: Path, size_bytes: int, limit_bytes: int, what: str) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{path}: {size_bytes / MIB:.1f} MiB is too large for {what}; "
            f"the limit is {limit_bytes / MIB:g} MiB."
        )


def check_output(path: Path, replaces: bytes = b"") -> None:
    """Refuse a bad output path before the work. Only a file starting with `replaces` may go."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it, or choose another.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give -o the name of a file.")
    if path.exists():
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(len(replaces))
            if start in (replaces, b""):
                return
        raise InputError(
            f"{path}: already exists and holds something else, which would be lost. "
            "Choose another name."
        )


def write_atomically(path: Path, data: bytes, *, private: bool = False) -> None:
    """Afterwards, even after a power cut, `path` holds all of `data` or what it held before."""
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    try:
        with open(os.open(draft, flags, 0o600 if private else 0o666), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        remedy = "Check the folder and its free space."
        if isinstance(error, PermissionError):  # Windows replaces no file that is open
            remedy = "Close any program that has it open, and check that you may write there."
        message = f"{path}: cannot be written ({error.strerror}). {remedy}"
        raise FaultError(message, disk_fault_kind(error)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def sync_folder(folder: Path) -> None:
    """Make a new or renamed entry survive a power cut, where the file system can."""
    with contextlib.suppress(OSError):  # Windows and some network mounts cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a text's first bytes show it."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def decode_text(data: bytes) -> str:
    """Decode whatever an editor or a spreadsheet saved: UTF-8, UTF-16, or else Windows-1252.

    A byte-order mark is optional, and every line ending becomes a line feed.
    """
    try:
        text = data.decode(wide_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
