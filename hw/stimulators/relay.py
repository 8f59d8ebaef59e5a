"""An LCUS USB relay on a stimulator's gate input. It never replies, and never times out."""

import contextlib
import time
from collections.abc import Sequence

from ...errors import FaultError, FaultKind
from ..serial_port import StimulatorLink
from . import TRAITS, Wiring

RELAYS = range(1, TRAITS["relay"].channels + 1)
_REPEAT_S = 0.05  # only a write can show that the port is stuck
_APART_S = 0.01


def command(relay: int, *, closed: bool) -> bytes:
    return bytes([0xA0, relay, closed, (0xA0 + relay + closed) & 0xFF])


class Relay:
    def __init__(self, link: StimulatorLink) -> None:
        self._link = link
        self._used: set[int] = set()
        self._closed: int | None = None
        self._sent_s = 0.0

    def drive(self, channel: int, current_ma: float, pulse_width_us: int) -> None:
        if channel not in RELAYS:
            raise FaultError(
                f"there is no relay {channel}. Prescribe a channel from 1 to 8.", FaultKind.SETUP
            )
        if self._closed not in (None, channel):
            self.off()
        if self._closed is None or time.monotonic() - self._sent_s > _REPEAT_S:
            self._used.add(channel)
            self._closed, self._sent_s = channel, time.monotonic()
            self._link.write(command(channel, closed=True))

    def off(self) -> None:
        latest_first = sorted(self._used, key=lambda relay: relay != self._closed)
        self._closed = None
        self._link.write(b"".join(command(relay, closed=False) for relay in latest_first))

    def poll(self, *, leased: bool) -> None:
        self._link.read()  # which fails once it is unplugged

    def close(self) -> None:
        with contextlib.closing(self._link):
            _release(self._link, sorted(self._used))


def connect(wiring: Wiring) -> Relay:
    with contextlib.ExitStack() as on_failure:
        link = StimulatorLink(wiring.address, exclusive=True, baudrate=9600)
        on_failure.callback(link.close)
        _release(link, RELAYS)
        on_failure.pop_all()
    return Relay(link)


def force_off(wiring: Wiring) -> None:
    with contextlib.closing(StimulatorLink(wiring.address, exclusive=False, baudrate=9600)) as link:
        _release(link, RELAYS)


def _release(link: StimulatorLink, relays: Sequence[int]) -> None:
    """All at once, for speed. Then singly, since the board never says whether it kept up."""
    commands = [command(relay, closed=False) for relay in relays]
    link.discard()
    link.write(b"".join(commands))
    for each in commands:
        link.drain()
        time.sleep(_APART_S)
        link.write(each)
    link.drain()
