"""Writes the session log from its own thread, so that the disk never delays a tick."""

import contextlib
import errno
import os
import queue
import threading
import time
from collections import deque
from pathlib import Path

from ...errors import FaultError, FaultKind, InputError, disk_fault_kind
from ...files import sync_folder
from .format import PREAMBLE, Entry, Header, frame

SYNC_EVERY_S = 0.4  # with a batch, and the time that a sync takes, a power cut costs under 1 s
LONGEST_STALL_S = 5.0
_BACKLOG_ENTRIES = 200
_BATCH_ENTRIES = 5  # waking the thread costs more than an entry does; a train is never held back


class LogWriter:
    def __init__(self, path: Path, header: Header) -> None:
        self._path = path
        self._waiting: deque[Entry] = deque()
        self._calls: queue.SimpleQueue[bool] = queue.SimpleQueue()  # False asks for the last write
        self._error: OSError | None = None
        self._alive_s = time.monotonic()
        try:
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise InputError(
                f"{path}: already exists, and a session is never overwritten. Choose another name."
            ) from None
        except OSError as error:
            raise self._fault(error) from error
        try:
            self._write(PREAMBLE + frame(header))
            os.fsync(self._file.fileno())
        except OSError as error:
            self._file.close()
            path.unlink()
            raise self._fault(error) from error
        sync_folder(path.parent)
        self._thread = threading.Thread(target=self._drain, name="recorder", daemon=True)
        self._thread.start()

    def append(self, entry: Entry) -> None:
        """Called just after a tick, so the thread has Python to itself before the next one."""
        self._waiting.append(entry)
        if entry.stimulated or len(self._waiting) % _BATCH_ENTRIES == 0:
            self._calls.put(True)

    @property
    def backlogged(self) -> bool:
        return len(self._waiting) > _BACKLOG_ENTRIES

    def check(self) -> None:
        """Raise FaultError if the log is not being kept: nobody is stimulated off the record."""
        if self._error is not None:
            raise self._fault(self._error)
        if len(self._waiting) > 20 and time.monotonic() - self._alive_s > LONGEST_STALL_S:
            raise FaultError(
                f"{self._path}: the disk has not answered for {LONGEST_STALL_S:g} s. "
                "Check the card or drive.",
                FaultKind.STORAGE,
            )

    def close(self) -> None:
        """Wait for the rest to reach the disk. Raises FaultError if it does not."""
        self._calls.put(False)
        self._thread.join(2 * LONGEST_STALL_S)
        if self._thread.is_alive():
            raise self._fault(TimeoutError(errno.ETIMEDOUT, "the disk does not answer"))
        self.check()

    def _drain(self) -> None:
        synced_s = time.monotonic()
        try:
            with self._file:
                more = True
                while more:
                    with contextlib.suppress(queue.Empty):
                        more = self._calls.get(timeout=SYNC_EVERY_S)
                    batch = [self._waiting.popleft() for _ in range(len(self._waiting))]
                    self._write(b"".join(map(frame, batch)))
                    self._alive_s = time.monotonic()
                    if self._alive_s - synced_s >= SYNC_EVERY_S:
                        os.fsync(self._file.fileno())
                        synced_s = self._alive_s
                os.fsync(self._file.fileno())
        except OSError as error:
            self._error = error
        except Exception as error:  # or this thread would die unseen, and the log with it
            self._error = OSError(errno.EINVAL, f"internal error: {error!r}")

    def _write(self, data: bytes) -> None:
        while data:  # a disk that is nearly full takes part of a write
            data = data[self._file.write(data) :]

    def _fault(self, error: OSError) -> FaultError:
        if disk_fault_kind(error) is FaultKind.DISK_FULL:
            return FaultError(
                f"{self._path}: the disk is full ({error.strerror}), so the session cannot be "
                "logged. Free some space and start again.",
                FaultKind.DISK_FULL,
            )
        return FaultError(
            f"{self._path}: the session cannot be written ({error.strerror}). "
            "Check the folder and the disk.",
            FaultKind.STORAGE,
        )
