"""What the RehaStim 2 and RehaMove3 emulators share: delayed replies, trains and faults."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..stimulators.sciencemode import Framing, Packet, Parser

_SLOW_START_S = 2.0
_SLOW_ACK_S = 0.09
FAULTS = {
    "electrode": "every electrode comes off",
    "silent": "goes on obeying, but never replies",
    "slow-start": "neither hears nor replies for 2 s",
    "slow-ack": "takes 90 ms to reply",
    "garbled": "damages its next reply",
    "reset": "restarts",
}


class Pulse(NamedTuple):
    time_s: float
    channel: int  # from 1
    current_ma: float
    width_us: int


@dataclass
class DeviceTrain:
    """A train that the device times by itself, with no command for each pulse."""

    next_s: float
    period_s: float
    current_ma: float
    width_us: int


class ScienceModeEmulator:
    def __init__(self, framing: Framing, channels: int, faults: dict[str, str]) -> None:
        self.pulses: list[Pulse] = []  # what reached the patient
        self.violations: list[str] = []
        self.received: list[tuple[float, Packet]] = []
        self.faults = FAULTS | faults
        for channel in range(1, channels + 1):
            self.faults[f"electrode-{channel}"] = f"channel {channel}'s electrode comes off"
        self._framing, self._parser = framing, Parser(framing)
        self._shown: set[str] = set()
        self._replies: list[tuple[float, Packet]] = []
        self._trains: dict[int, DeviceTrain] = {}
        self._awake_s = self._fed_s = -math.inf

    def receive(self, data: bytes, now_s: float) -> None:
        if now_s < self._awake_s:
            return
        self._advance(now_s)
        dropped = self._parser.dropped
        for packet in self._parser.feed(data):
            self.received.append((now_s, packet))
            self._obey(packet, now_s)
        if self._parser.dropped > dropped:
            self.violations.append(f"{self._parser.dropped - dropped} bytes in no valid frame")

    def transmit(self, now_s: float) -> bytes:
        if now_s < self._awake_s:
            return b""
        self._advance(now_s)
        data = b"".join(self._framing.encode(each) for at_s, each in self._replies if at_s <= now_s)
        self._replies = [each for each in self._replies if each[0] > now_s]
        if data and "garbled" in self._shown:
            self._shown.remove("garbled")
            data = data[:-2] + bytes([data[-2] ^ 1]) + data[-1:]
        return b"" if "silent" in self._shown else data

    def due_s(self, now_s: float) -> float:
        times_s = [at_s for at_s, _ in self._replies] + [t.next_s for t in self._trains.values()]
        return max(self._awake_s, min([now_s + 0.02, *times_s]))

    def fail(self, fault: str, now_s: float) -> None:
        if fault not in self.faults:
            raise ValueError(f"no such fault: {fault}")
        self._shown.add(fault)
        if fault == "slow-start":
            self._awake_s = now_s + _SLOW_START_S
        elif fault == "reset":
            self._reset(now_s)

    def clear(self, fault: str, now_s: float) -> None:
        if fault not in self.faults:
            raise ValueError(f"no such fault: {fault}")
        self._shown.discard(fault)
        if fault == "slow-start":
            self._awake_s = min(self._awake_s, now_s)

    def _reply(self, packet: Packet, now_s: float, delay_s: float) -> None:
        slow = "slow-ack" in self._shown
        self._replies.append((now_s + (_SLOW_ACK_S if slow else delay_s), packet))

    def _electrode_off(self, channel: int) -> bool:
        return bool(self._shown & {"electrode", f"electrode-{channel}"})

    def _run_trains(self, until_s: float) -> None:
        while self._trains:
            channel, train = min(self._trains.items(), key=lambda each: each[1].next_s)
            if train.next_s > until_s:
                return
            self._give(Pulse(train.next_s, channel, train.current_ma, train.width_us))
            train.next_s += train.period_s

    def _give(self, pulse: Pulse) -> None:
        if pulse.current_ma and not self._electrode_off(pulse.channel):
            self.pulses.append(pulse)

    def _obey(self, packet: Packet, now_s: float) -> None:
        raise NotImplementedError

    def _advance(self, now_s: float) -> None:
        raise NotImplementedError

    def _reset(self, now_s: float) -> None:
        raise NotImplementedError
