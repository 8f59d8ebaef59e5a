"""A RehaStim 2: handshake, watchdog, single pulses, and lists of single pulses."""

import math
import struct

from ..stimulators import sciencemode2 as sm
from ..stimulators.sciencemode import MOST_MA, Packet
from .sciencemode import DeviceTrain, Pulse, ScienceModeEmulator

_INIT_S = 0.5
_IDLE, _LISTED, _RUNNING = range(3)


class RehaStim2Emulator(ScienceModeEmulator):
    def __init__(self, ack_s: float = 0.015) -> None:
        faults = {"stop-switch": "its stop switch is pressed", "module": "its module fails"}
        super().__init__(sm.FRAMING, 8, faults)
        self.connected = False
        self.resets = 0
        self._ack_s = ack_s
        self._mode = _IDLE
        self._listed: list[int] = []
        self._period_s = 0.0
        self._init_s = -math.inf
        self._number = 255

    def fail(self, fault: str, now_s: float) -> None:
        super().fail(fault, now_s)
        if self.connected and fault in ("stop-switch", "module"):
            self._tripped(now_s)

    def _advance(self, now_s: float) -> None:
        self._run_trains(min(now_s, self._fed_s + sm.WATCHDOG_S))
        if self.connected and now_s > self._fed_s + sm.WATCHDOG_S:
            self._reset(now_s)
        if not self.connected and now_s >= self._init_s + _INIT_S:
            self._init_s, self._number = now_s, (self._number + 1) % 256
            self._replies.append((now_s, Packet(self._number, sm.INIT, b"\1")))

    def _reset(self, now_s: float) -> None:
        self._stop()
        self._replies.clear()
        self.connected, self._init_s = False, -math.inf
        self.resets += 1

    def _stop(self) -> None:
        self._mode = _IDLE
        self._trains.clear()

    def _error(self, cause: int, now_s: float) -> None:
        self._stop()
        self._replies.append((now_s, Packet(self._number, sm.ERROR, bytes([cause]))))

    def _tripped(self, now_s: float) -> bool:
        for fault, cause in (("stop-switch", sm.STOP_SWITCH), ("module", sm.MODULE)):
            if fault in self._shown:
                self._error(cause, now_s)
                return True
        return False

    def _give(self, pulse: Pulse) -> None:
        if pulse.current_ma and self._electrode_off(pulse.channel):
            self._error(sm.ELECTRODE, pulse.time_s)
        super()._give(pulse)

    def _obey(self, packet: Packet, now_s: float) -> None:
        if packet.command == sm.INIT_ACK:
            if packet.data != b"\0" or packet.number > self._number:
                self.violations.append("an InitAck that accepts no Init")
            elif packet.number == self._number:
                self.connected, self._fed_s = True, now_s
                self._tripped(now_s)
            return
        if not self.connected:
            # A Stop is always fair, and so is a command that crossed with a reset.
            if packet.command != sm.STOP and not self.resets:
                self.violations.append(f"command {packet.command} before the handshake")
            return
        self._fed_s = now_s
        if packet.command == sm.WATCHDOG:
            return
        if packet.command not in (sm.GET_MODE, sm.INIT_LIST, sm.START_LIST, sm.STOP, sm.PULSE):
            self.violations.append(f"unknown command {packet.command}")
            self._reply(Packet(packet.number, sm.UNKNOWN, bytes([packet.command])), now_s, 0)
            return
        busy = packet.command != sm.STOP and any(at_s > now_s for at_s, _ in self._replies)
        try:
            result = sm.BUSY if busy else self._execute(packet, now_s)
        except struct.error:
            result = sm.PARAMETER
        if result != sm.OK:
            why = {sm.BUSY: "before the last was answered", sm.WRONG_MODE: "in the wrong mode"}
            self.violations.append(f"command {packet.command} {why.get(result, 'with bad data')}")
        mode = [self._mode] if (packet.command, result) == (sm.GET_MODE, sm.OK) else []
        reply = Packet(packet.number, packet.command + 1, bytes([result, *mode]))
        self._reply(reply, now_s, self._ack_s)

    def _execute(self, packet: Packet, now_s: float) -> int:
        if packet.command in (sm.GET_MODE, sm.STOP):
            if packet.command == sm.STOP:
                self._stop()
            return sm.PARAMETER if packet.data else sm.OK
        if (packet.command == sm.START_LIST) == (self._mode == _IDLE):
            return sm.WRONG_MODE
        if packet.command == sm.PULSE:
            index, width_us, current_ma = struct.unpack(">BHB", packet.data)
            if index > 7 or not _in_range(current_ma, width_us):
                return sm.PARAMETER
            if not self._tripped(now_s):
                self._give(Pulse(now_s, index + 1, current_ma, width_us))
        elif packet.command == sm.INIT_LIST:
            skip, mask, _, group, period, _ = struct.unpack(">BBBBHB", packet.data)
            if skip > 7 or not mask or group < 13 or not (period == 0 or 14 <= period <= 2048):
                return sm.PARAMETER
            self._listed = [index + 1 for index in range(8) if mask >> index & 1]
            self._mode, self._period_s = _LISTED, (period / 2 + 1) / 1000 if period else math.inf
        else:
            rows = list(struct.iter_unpack(">BHB", packet.data))
            if len(rows) != len(self._listed) or not all(
                mode <= 2 and _in_range(ma, us) for mode, us, ma in rows
            ):
                return sm.PARAMETER
            if not self._tripped(now_s):
                self._mode = _RUNNING
                for channel, (_, us, ma) in zip(self._listed, rows, strict=True):
                    self._trains[channel] = DeviceTrain(now_s, self._period_s, ma, us)
        return sm.OK


def _in_range(current_ma: int, width_us: int) -> bool:
    """Stricter than the device, which would alter an odd current or a short width."""
    return current_ma <= MOST_MA and current_ma % 2 == 0 and width_us in sm.WIDTHS_US
