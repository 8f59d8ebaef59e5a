"""Hasomed RehaMove3, in low-level mode: if the host dies, there is no next pulse."""

import contextlib
import time

from ...errors import FaultError, FaultKind
from ..serial_port import StimulatorLink
from . import Wiring
from . import sciencemode3 as sm
from .sciencemode import Packet, Parser, stepped_ma

ACK_S = 0.25
HANDSHAKE_S = 6.0
_SWITCH_S = 0.6  # for the high voltage, which takes about 0.04
_CHECK_S = 0.5  # this mode has no watchdog: asking for its status only shows that it is there
_COLOURS = ("red", "blue", "black", "white")
_RESULTS = {
    sm.TRANSFER: "it arrived damaged",
    sm.PARAMETER: "a value is out of range",
    sm.TIMEOUT: "it timed out inside",
    sm.WRONG_LEVEL: "it has been reset or stopped",
    sm.NOT_KNOWN: "it does not know the command",
}


class RehaMove3:
    def __init__(self, link: StimulatorLink) -> None:
        self._link = link
        self._parser = Parser(sm.FRAMING)
        self._number = 0
        self._sent_s = 0.0
        self._awaited: dict[int, tuple[int, float]] = {}  # by command: its number, when it went
        self._channel = 1  # of the last pulse

    def shake_hands(self) -> None:
        ends_s = time.monotonic() + HANDSHAKE_S
        while (status := self._call(sm.STATUS)) is None:
            if time.monotonic() > ends_s:
                raise self._fault("does not answer. Switch it on, and check its lead.")
        self._check(status)
        if status.data[1:2] != bytes([sm.IDLE]):
            low = status.data[1:2] == bytes([sm.LOW_LEVEL])
            self._check(self._call(sm.LOW_STOP if low else sm.MID_STOP))
        self._check(self._call(sm.LOW_INIT, b"\0"))
        self._parser.dropped = 0  # the port may have been opened in the middle of a frame

    def drive(self, channel: int, current_ma: float, pulse_width_us: int) -> None:
        given_ma = stepped_ma("rehamove3", channel, current_ma, pulse_width_us, sm.WIDTHS_US)
        if given_ma and sm.PULSE not in self._awaited:  # ten could queue, and outlive the lease
            self._channel = channel
            self._send(sm.PULSE, sm.pulse(channel, sm.biphasic(given_ma, int(pulse_width_us))))

    def off(self) -> None:
        """No pulse is queued, and the high voltage stays on for the next train."""

    def poll(self, *, leased: bool) -> None:
        now_s = time.monotonic()  # before reading, in case it is this process that stalls
        for packet in self._parser.feed(self._link.read()):
            if packet.command in (sm.ERROR, sm.UNKNOWN):
                raise self._fault(f"reports error {packet.data.hex()}. Switch it off and on.")
            if self._answers(packet):
                self._check(packet)
                if packet.command == sm.STATUS + 1 and packet.data[1:2] != bytes([sm.LOW_LEVEL]):
                    raise self._fault("has been reset or stopped. Check its battery.")
        if self._parser.dropped:
            raise self._fault("sent something unreadable. Check its lead.")
        if any(now_s - sent_s > ACK_S for _, sent_s in self._awaited.values()):
            self._check(None)
        if leased and not self._awaited and now_s - self._sent_s > _CHECK_S:
            self._send(sm.STATUS)

    def close(self) -> None:
        """It has no watchdog in this mode, so its high voltage stays on until it is told."""
        with contextlib.closing(self._link):
            self._link.discard()
            reply = self._call(sm.LOW_STOP)
            if reply is None or reply.data[:1] not in (bytes([sm.OK]), bytes([sm.WRONG_LEVEL])):
                raise FaultError(
                    f"{self._link.path}: the RehaMove3 did not confirm that its high voltage is "
                    "off. Switch it off.",
                    FaultKind.STIMULATOR,
                    output_may_be_on=True,
                )

    def _call(self, command: int, data: bytes = b"") -> Packet | None:
        """Send, and wait for the answer."""
        self._send(command, data)
        while True:
            late = time.monotonic() - self._sent_s > _SWITCH_S
            for packet in self._parser.feed(self._link.read(0.01)):
                if self._answers(packet) and packet.command == command + 1:
                    return packet
            if late:
                return None

    def _answers(self, packet: Packet) -> bool:
        """Whether this answers an awaited command, which is then no longer awaited."""
        asked = self._awaited.get(packet.command - 1)
        if asked is None or asked[0] != packet.number:
            return False
        del self._awaited[packet.command - 1]
        return True

    def _check(self, reply: Packet | None) -> None:
        if reply is None:
            raise self._fault("stopped answering. Check its lead and its battery.")
        code = reply.data[0] if reply.data else -1
        if code == sm.ELECTRODE:
            where = f"channel {self._channel} ({_COLOURS[self._channel - 1]})"
            raise self._fault(
                f"found an electrode error on {where}. Check the pads and leads.", FaultKind.PADS
            )
        if code != sm.OK:
            why = _RESULTS.get(code, f"result {code}")
            raise self._fault(f"refused a command: {why}. Switch it off and on.")

    def _send(self, command: int, data: bytes = b"") -> None:
        self._number = (self._number + 1) % 64
        self._link.write(sm.FRAMING.encode(Packet(self._number, command, data)))
        self._sent_s = time.monotonic()
        self._awaited[command] = self._number, self._sent_s

    def _fault(self, what: str, kind: FaultKind = FaultKind.STIMULATOR) -> FaultError:
        return FaultError(f"{self._link.path}: the RehaMove3 {what}", kind)


def connect(wiring: Wiring) -> RehaMove3:
    with contextlib.ExitStack() as on_failure:
        link = on_failure.enter_context(contextlib.closing(_open(wiring, exclusive=True)))
        on_failure.callback(_try_stop, link)  # the high voltage may have come on unacknowledged
        output = RehaMove3(link)
        output.shake_hands()
        on_failure.pop_all()
    return output


def force_off(wiring: Wiring) -> None:
    with contextlib.closing(_open(wiring, exclusive=False)) as link:
        _stop(link)


def _stop(link: StimulatorLink) -> None:
    link.discard()
    link.write(b"".join(sm.FRAMING.encode(Packet(0, each)) for each in (sm.MID_STOP, sm.LOW_STOP)))
    link.drain()


def _try_stop(link: StimulatorLink) -> None:
    with contextlib.suppress(FaultError):
        _stop(link)


def _open(wiring: Wiring, *, exclusive: bool) -> StimulatorLink:
    return StimulatorLink(
        wiring.address, exclusive=exclusive, baudrate=3_000_000, stopbits=2, rtscts=True
    )
