"""Puts an emulator on the far end of a pseudo-terminal."""

import contextlib
import os
import select
import threading
import time
from typing import Protocol

PORT_FAULTS = {
    "unplug": "closes the port",
    "stuck": "stops reading, with the host's buffer full, so that its writes block",
}


class Emulator(Protocol):
    """A device's side of its serial protocol. It does no I/O, and is told the time."""

    @property
    def faults(self) -> dict[str, str]:
        """The name of each fault that it can show, with what it does."""

    def receive(self, data: bytes, now_s: float) -> None: ...

    def transmit(self, now_s: float) -> bytes:
        """Whatever has become due."""

    def due_s(self, now_s: float) -> float:
        """When it next has something to do."""

    def fail(self, fault: str, now_s: float) -> None: ...

    def clear(self, fault: str, now_s: float) -> None:
        """Take a fault away. One that is absent, or was over in a moment, is left as it is."""


class Port:
    """Give `path` to a driver. The emulator runs in a thread until this is closed."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._plug_in()

    def __enter__(self) -> "Port":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def fail(self, fault: str) -> None:
        if fault == "unplug":
            self.close()
        elif fault == "stuck":
            import termios

            self._stuck = True
            termios.tcflow(self._slave, termios.TCOOFF)
        else:
            with self._lock:
                self._emulator.fail(fault, time.monotonic())

    def clear(self, fault: str) -> None:
        """After `unplug` there is a new `path`, as there may be with a real USB port."""
        if fault == "unplug":
            if self._closed.is_set():
                self._plug_in()
        elif fault == "stuck":
            import termios

            self._stuck = False
            if not self._closed.is_set():
                termios.tcflow(self._slave, termios.TCOON)
        else:
            with self._lock:
                self._emulator.clear(fault, time.monotonic())

    def close(self) -> None:
        if not self._closed.is_set():
            self._closed.set()
            self._thread.join()
            os.close(self._master)
            os.close(self._slave)

    def _plug_in(self) -> None:
        import tty  # POSIX only

        # The slave stays open, so that a driver may come and go.
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path = os.ttyname(self._slave)
        self._stuck = False
        self._closed.clear()
        self._thread = threading.Thread(target=self._run, name="emulator", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while not self._closed.is_set():
            now_s = time.monotonic()
            wait_s = min(0.02, max(0.0, self._emulator.due_s(now_s) - now_s))
            readable = select.select([] if self._stuck else [self._master], [], [], wait_s)[0]
            with self._lock, contextlib.suppress(BlockingIOError):  # a full buffer loses bytes
                if readable:
                    self._emulator.receive(os.read(self._master, 4096), time.monotonic())
                if data := self._emulator.transmit(time.monotonic()):
                    os.write(self._master, data)
