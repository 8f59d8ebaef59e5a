"""Hasomed RehaStim 2, in single-pulse mode: if the host dies, there is no next pulse."""

import contextlib
import time

from ...errors import FaultError, FaultKind
from ..serial_port import StimulatorLink
from . import Wiring
from . import sciencemode2 as sm
from .sciencemode import Packet, Parser, stepped_ma

ACK_S = 0.25  # the device promises 0.1
HANDSHAKE_S = 6.0
_KEEP_ALIVE_S = 0.4
_UNSURE_S = sm.WATCHDOG_S - 0.2  # after this long with no packet from us, it may be resetting
_RESULTS = {
    sm.TRANSFER: "it arrived damaged",
    sm.PARAMETER: "a value is out of range",
    sm.WRONG_MODE: "it is in another mode",
    sm.BUSY: "it is busy",
}


class RehaStim2:
    def __init__(self, link: StimulatorLink) -> None:
        self._link = link
        self._parser = Parser(sm.FRAMING)
        self._number = 0
        self._awaited: Packet | None = None  # the device takes one command at a time
        self._sent_s = self._overdue_s = 0.0
        self._in_train = False
        self._channel: int | None = None  # of the last pulse: an electrode error names none

    def shake_hands(self) -> None:
        """A device that is still connected from before answers Stop. Any other sends Init."""
        ends_s = time.monotonic() + HANDSHAKE_S
        self._ask(sm.STOP)
        while self._awaited:
            late = time.monotonic() > ends_s
            for packet in self._parser.feed(self._link.read(0.02)):
                self._take(packet)
                if packet.command == sm.INIT:
                    self._ask(sm.STOP)
            if late and self._awaited:
                raise self._fault("does not answer. Switch it on, and choose ScienceMode on it.")
        self._parser.dropped = 0  # the port may have been opened in the middle of a frame

    def drive(self, channel: int, current_ma: float, pulse_width_us: int) -> None:
        given_ma = stepped_ma("rehastim2", channel, current_ma, pulse_width_us, sm.WIDTHS_US)
        if given_ma and not self._awaited:
            self._in_train, self._channel = True, channel
            self._ask(sm.PULSE, sm.pulse(channel, int(given_ma), int(pulse_width_us)))

    def off(self) -> None:
        self._in_train = False

    def poll(self, *, leased: bool) -> None:
        now_s = time.monotonic()  # before reading, in case it is this process that stalls
        for packet in self._parser.feed(self._link.read()):
            self._take(packet)
        if self._parser.dropped:  # it may have been the stop switch
            raise self._fault("sent something unreadable. Check its lead.")
        if self._awaited:
            if now_s > self._overdue_s:
                raise self._fault("stopped answering. Check its lead and its battery.")
        elif leased and now_s - self._sent_s > _UNSURE_S:
            self._ask(sm.GET_MODE, within_s=1.0)  # pulses wait for its answer, or for Init
        elif leased and now_s - self._sent_s > _KEEP_ALIVE_S:
            self._send(sm.WATCHDOG)

    def close(self) -> None:
        """It gives a pulse only when asked for one, so it is off even if this Stop fails."""
        with contextlib.closing(self._link), contextlib.suppress(FaultError):
            self._link.discard()
            self._settle()
            self._ask(sm.STOP)
            self._settle()

    def _settle(self) -> None:
        ends_s = time.monotonic() + ACK_S
        while self._awaited and time.monotonic() < ends_s:
            if any(map(self._answers, self._parser.feed(self._link.read(0.01)))):
                self._awaited = None

    def _answers(self, packet: Packet) -> bool:
        asked = self._awaited
        return bool(asked and (packet.number, packet.command) == (asked.number, asked.command + 1))

    def _take(self, packet: Packet) -> None:
        code = packet.data[0] if packet.data else -1
        if packet.command == sm.INIT:
            if self._in_train or (self._awaited and self._awaited.command == sm.PULSE):
                raise self._fault("reset itself in a train. Check its lead and its battery.")
            self._write(Packet(packet.number, sm.INIT_ACK, bytes([sm.OK])))
            self._awaited = None
        elif packet.command == sm.ERROR:
            raise self._reported(code)
        elif packet.command == sm.UNKNOWN:
            raise self._fault(f"does not know command {code}. It needs ScienceMode 2.")
        elif self._answers(packet):
            self._awaited = None
            if code != sm.OK and (packet.command, code) != (sm.STOP + 1, sm.WRONG_MODE):
                why = _RESULTS.get(code, f"result {code}")
                raise self._fault(f"refused a command: {why}. Switch it off and on.")

    def _reported(self, code: int) -> FaultError:
        if code == sm.STOP_SWITCH:
            what = "says that its stop switch is pressed, or not plugged in."
            return self._fault(what, FaultKind.STOP_SWITCH)
        if code == sm.ELECTRODE:
            where = f" on channel {self._channel}" if self._channel else ""
            what = f"found an electrode error{where}. Check the pads and leads."
            return self._fault(what, FaultKind.PADS)
        return self._fault("has a fault in its stimulation module. Switch it off and on.")

    def _ask(self, command: int, data: bytes = b"", within_s: float = ACK_S) -> None:
        self._awaited = self._send(command, data)
        self._overdue_s = self._sent_s + within_s

    def _send(self, command: int, data: bytes = b"") -> Packet:
        self._number = (self._number + 1) % 256
        self._write(packet := Packet(self._number, command, data))
        return packet

    def _write(self, packet: Packet) -> None:
        self._link.write(sm.FRAMING.encode(packet))
        self._sent_s = time.monotonic()

    def _fault(self, what: str, kind: FaultKind = FaultKind.STIMULATOR) -> FaultError:
        return FaultError(f"{self._link.path}: the RehaStim 2 {what}", kind)


def connect(wiring: Wiring) -> RehaStim2:
    with contextlib.ExitStack() as on_failure:
        link = on_failure.enter_context(contextlib.closing(_open(wiring, exclusive=True)))
        output = RehaStim2(link)
        output.shake_hands()
        on_failure.pop_all()
    return output


def force_off(wiring: Wiring) -> None:
    with contextlib.closing(_open(wiring, exclusive=False)) as link:
        link.discard()
        link.write(sm.FRAMING.encode(Packet(0, sm.STOP)))
        link.drain()


def _open(wiring: Wiring, *, exclusive: bool) -> StimulatorLink:
    return StimulatorLink(wiring.address, exclusive=exclusive, baudrate=460800, parity="E")
