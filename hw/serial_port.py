"""Serial ports: why one would not open, and the line to a stimulator.

The guard uses this, so it may not import numpy.
"""

import contextlib
import errno
import os
import select
import time
from collections.abc import Iterator
from typing import Any

import serial

from ..errors import FaultError, FaultKind

_WRITE_S = 0.015
_DRAIN_S = 0.1
_BACKLOG_BYTES = 128  # the kernel would queue seconds of commands, and deliver them late


def cannot_open(where: str, device: str, kind: FaultKind, error: BaseException) -> FaultError:
    """`device` is what belongs in the port, as in "the dongle", and `kind` is its kind of fault."""
    number = getattr(error, "errno", 0)
    why = {
        errno.ENOENT: f"there is no such port. Plug {device} in, and see /dev/serial/by-id.",
        errno.EACCES: "this user may not open the port. Add the user to the dialout group.",
        errno.EAGAIN: "another program is using the port. Close it.",
    }.get(number, f"not a usable serial port ({error}). Check its name.")
    unplugged = number in (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EIO)
    return FaultError(f"{where}: {why}", kind if unplugged else FaultKind.SETUP)


class StimulatorLink:
    """A stimulator's port. A write that cannot go at once is a fault, and is never queued."""

    def __init__(self, path: str, *, exclusive: bool, **settings: Any) -> None:
        import termios  # POSIX only

        self.path = path
        self._errors = (OSError, ValueError, termios.error)
        try:
            try:
                self._port = serial.Serial(path, exclusive=exclusive or None, **settings)
            except termios.error:
                if not os.path.realpath(path).startswith(("/dev/pts/", "/dev/ttys")):
                    raise
                # A pseudo-terminal has no parity, and says so from its second opening on.
                settings["parity"] = serial.PARITY_NONE
                self._port = serial.Serial(path, exclusive=exclusive or None, **settings)
        except self._errors as error:
            raise cannot_open(path, "the stimulator", FaultKind.STIMULATOR, error) from None
        with contextlib.suppress(OSError, ValueError, NotImplementedError):
            self._port.set_low_latency_mode(True)  # or an FTDI chip holds replies for 16 ms

    def read(self, wait_s: float = 0.0) -> bytes:
        """The bytes that have arrived, waiting up to `wait_s` for the first."""
        with self._connected(), contextlib.suppress(BlockingIOError):
            if select.select([self._port], [], [], wait_s)[0]:
                if data := os.read(self._port.fileno(), 4096):
                    return data
                raise OSError(errno.EIO, "hung up")
        return b""

    def write(self, data: bytes) -> None:
        # Not pyserial's write: on a busy host that reports a timeout for bytes that did go.
        with self._connected():
            if self._port.out_waiting > _BACKLOG_BYTES:
                raise self._stuck()
            ends_s = time.monotonic() + _WRITE_S
            while True:
                left_s = ends_s - time.monotonic()
                with contextlib.suppress(BlockingIOError):
                    data = data[os.write(self._port.fileno(), data) :]
                if not data:
                    return
                if left_s <= 0:
                    raise self._stuck()
                select.select([], [self._port], [], left_s)

    def discard(self) -> None:
        """Drop what has not left yet, so that a stop does not queue behind it."""
        with contextlib.suppress(*self._errors):
            if self._port.is_open and self._port.out_waiting:
                self._port.reset_output_buffer()

    def drain(self) -> None:
        """Wait until everything written has left."""
        ends_s = time.monotonic() + _DRAIN_S
        with self._connected():
            while True:
                late = time.monotonic() > ends_s
                if not self._port.out_waiting:
                    return
                if late:
                    raise self._stuck()
                time.sleep(0.002)

    def close(self) -> None:
        self.discard()  # or the kernel would wait 30 s for it to leave
        with contextlib.suppress(OSError):
            self._port.close()

    def _stuck(self) -> FaultError:
        return FaultError(
            f"{self.path}: the stimulator takes no more commands. Check its lead.",
            FaultKind.STIMULATOR,
        )

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        if not self._port.is_open:
            raise FaultError(f"{self.path}: the port has been closed.", FaultKind.STIMULATOR)
        try:
            yield
        except self._errors:
            raise FaultError(
                f"{self.path}: the stimulator is unplugged. Check its lead.", FaultKind.STIMULATOR
            ) from None
