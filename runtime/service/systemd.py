"""Tells systemd how the service is. Outside systemd it does nothing."""

import contextlib
import os
import socket
import time


class Notifier:
    def __init__(self) -> None:
        # Taken out of the environment, so that no child can answer for a hung service.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._every_s = int(os.environ.pop("WATCHDOG_USEC", "0")) / 1e6 / 4
        self._fed_s = 0.0

    def send(self, line: str) -> None:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out,
            ):
                out.setblocking(False)
                out.sendto(" ".join(line.split()).encode(), self._address)

    def feed_watchdog(self) -> None:
        if self._every_s and time.monotonic() - self._fed_s >= self._every_s:
            self._fed_s = time.monotonic()
            self.send("WATCHDOG=1")
