"""A RehaMove3: low-level pulses, and mid-level trains with their 2 s timeout."""

import struct

from ..stimulators import sciencemode3 as sm
from ..stimulators.sciencemode import MOST_MA, Packet
from .sciencemode import DeviceTrain, Pulse, ScienceModeEmulator

_TIMEOUT_S = 2.0
_SWITCH_S, _ACK_S = 0.04, 0.002
_QUEUE = 10
_FACTS = {sm.VERSION: bytes([0, 0, 0, 3, 2, 4]), sm.DEVICE_ID: b"EMULATED00", sm.BATTERY: b"d\x10h"}
_MID = (sm.MID_READY, sm.MID_RUNNING)
_NEEDS = {sm.LOW_INIT: (sm.IDLE,), sm.MID_INIT: (sm.IDLE,), sm.PULSE: (sm.LOW_LEVEL,)}
_NEEDS_MID = (sm.MID_UPDATE, sm.GET_DATA)


class RehaMove3Emulator(ScienceModeEmulator):
    def __init__(self) -> None:
        super().__init__(sm.FRAMING, 4, {"module": "reports a general error"})
        self.state = sm.IDLE
        self._ready_s = 0.0

    @property
    def high_voltage(self) -> bool:
        return self.state != sm.IDLE

    def fail(self, fault: str, now_s: float) -> None:
        super().fail(fault, now_s)
        if fault == "module":
            self._reset(now_s)
            self._reply(Packet(0, sm.ERROR, bytes([sm.TIMEOUT])), now_s, 0)

    def _advance(self, now_s: float) -> None:
        self._run_trains(min(now_s, self._fed_s + _TIMEOUT_S))
        if self.state == sm.MID_RUNNING and now_s > self._fed_s + _TIMEOUT_S:
            self._trains.clear()
            self.state = sm.MID_READY

    def _reset(self, now_s: float) -> None:
        self._trains.clear()
        self.state = sm.IDLE

    def _obey(self, packet: Packet, now_s: float) -> None:
        command = packet.command
        if command == sm.RESET:
            self._reset(now_s)
            return
        needed = _MID if command in _NEEDS_MID else _NEEDS.get(command, (self.state,))
        try:
            if self.state in needed:
                data = self._execute(packet, now_s)
            else:
                data = bytes([sm.WRONG_LEVEL])
                if not self._shown & {"reset", "module"}:  # of which the host could not know
                    self.violations.append(f"command {command} in state {self.state}")
        except (ValueError, struct.error) as error:
            self.violations.append(f"command {command}: {error}")
            data = bytes([sm.PARAMETER])
        if data is None:
            self.violations.append(f"unknown command {command}")
            self._reply(Packet(packet.number, sm.UNKNOWN, bytes([sm.NOT_KNOWN])), now_s, _ACK_S)
            return
        if command == sm.PULSE:
            data = data.ljust(2, b"\0")
        delay_s = _SWITCH_S if command in (sm.LOW_INIT, sm.LOW_STOP) else _ACK_S
        self._reply(Packet(packet.number, command + 1, data), now_s, delay_s)

    def _execute(self, packet: Packet, now_s: float) -> bytes | None:
        """The reply's data, or None for an unknown command."""
        command, data, ok = packet.command, packet.data, bytes([sm.OK])
        if command == sm.PULSE:
            return self._pulse(data, now_s)
        if command == sm.LOW_INIT:
            _require(len(data) == 1 and data[0] in range(0, 13, 2), "a bad voltage code")
            self.state, self._ready_s = sm.LOW_LEVEL, now_s + _SWITCH_S
        elif command == sm.MID_INIT:
            _require(data == b"\0", "bad data")
            self.state = sm.MID_READY
        elif command in (sm.LOW_STOP, sm.MID_STOP):
            if self.state in (_MID if command == sm.LOW_STOP else (sm.LOW_LEVEL,)):
                return bytes([sm.WRONG_LEVEL])
            self._reset(now_s)
        elif command == sm.MID_UPDATE:
            self._trains = _trains(data, now_s)
            self.state, self._fed_s = sm.MID_RUNNING, now_s
        elif command == sm.GET_DATA:
            _require(data == b"\2", "bad data")
            self._fed_s = now_s
            errors = sum(
                1 << (channel - 1) for channel in self._trains if self._electrode_off(channel)
            )
            return bytes([sm.OK, 2, (self.state == sm.MID_RUNNING) << 4 | errors])
        elif command == sm.STATUS:
            return bytes([sm.OK, self.state, 6 if self.high_voltage else 1])
        else:
            return ok + _FACTS[command] if command in _FACTS else None
        return ok

    def _pulse(self, data: bytes, now_s: float) -> bytes:
        (head,) = struct.unpack_from("B", data)
        _require(len(data) == 1 + 4 * ((head & 15) + 1), "the wrong number of points")
        _require(now_s >= self._ready_s, "a pulse before the high voltage was up")
        _require(sum(at_s > now_s for at_s, _ in self._replies) < _QUEUE, "a full queue")
        channel, shape = (head >> 5 & 3) + 1, _shape(data[1:])
        if head & 0x80:
            if self._electrode_off(channel):
                return bytes([sm.ELECTRODE, channel - 1])
            self._give(Pulse(now_s, channel, *shape))
        return bytes([sm.OK, 0])


def _trains(data: bytes, now_s: float) -> dict[int, DeviceTrain]:
    _require(bool(data) and data[0] < 16, "a bad channel mask")
    trains, at = {}, 1
    for channel in (index + 1 for index in range(4) if data[0] >> index & 1):
        head, period = struct.unpack_from(">BH", data, at)
        first, at = at + 3, at + 3 + 4 * ((head >> 4) + 1)
        _require(4 <= period >> 1 <= 2000, "a rate outside 1 to 500 Hz")
        trains[channel] = DeviceTrain(now_s, (period >> 1) / 2000, *_shape(data[first:at]))
    _require(at == len(data), "the wrong number of points")
    return trains


def _shape(data: bytes) -> tuple[float, int]:
    """The peak in mA and the length of the positive phase in µs."""
    words = [word for (word,) in struct.iter_unpack(">I", data)]
    _require(bool(words) and not any(word & 0x3FF for word in words), "malformed points")
    points = [(word >> 20, ((word >> 10 & 0x3FF) - 300) / 2) for word in words]
    peak_ma = max(abs(ma) for _, ma in points)
    _require(peak_ma <= MOST_MA, "too much current")
    _require(sum(us * ma for us, ma in points) == 0, "a pulse that is not charge-balanced")
    return peak_ma, sum(us for us, ma in points if ma > 0)


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
