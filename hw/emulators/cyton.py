"""A Cyton and its dongle, as the host sees them. It shares no code with the driver."""

import math
import random
import re
import struct
from collections import deque

import numpy as np

from ...errors import InputError
from ..sources.player import Tape

FAULTS = {
    "silent": "stops sending, as with a flat battery",
    "repeat": "sends its last 256 packets for ever, so that the counter looks right",
    "repeat-packet": "sends its last packet for ever",
    "lumps": "holds its packets back, and releases them every 0.5 s",
    "drop": "loses one packet; with a Daisy, half a sample",
    "lossy": "loses one packet every 0.6 s",
    "patchy": "loses 0.1 s of packets every 0.6 s, which is too long to bridge",
    "wrap": "loses 256 packets, a whole turn of the counter",
    "corrupt": "cuts one packet short",
    "spike": "flips a high bit in one sample, which no checksum shows",
    "railed": "holds C4, or else input 1, at -187,500 µV",
    "loose": "raises the impedance of that same electrode to 200 kΩ",
    "slow": "samples at half its rate",
    "streaming": "starts streaming unasked, as if a program had left it so",
    "off": "is switched off, so that only its dongle answers",
}

_PERIOD_S, _RESET_S, _COMMAND_S, _LUMP_S = 0.004, 0.5, 1.0, 0.5
_KEYS = b"12345678QWERTYUI"
_GAINS = (1, 2, 4, 6, 8, 12, 24)
_FULL_SCALE = 2**23 - 1
_LONG_COMMANDS = {
    ord("x"): (9, re.compile(rb"x.[01][0-6][0-7][01]{3}X")),
    ord("z"): (5, re.compile(rb"z.[01]{2}Z")),
}
_NO_BOARD = b"Failure: Communications timeout - Device failed to poll Host$$$"
_REMEMBERED = 2**16
_GOOD_OHM, _LOOSE_OHM = 5000.0, 200_000.0
_LOSSY_PACKETS, _PATCH_PACKETS = 150, 25
_BLOCK = 5  # samples taken from the tape at once


class CytonEmulator:
    """Plays `tape` on its inputs in order, and goes quiet at its end.

    Its radio loses each packet with the chance `loss`, and the same ones for the same `seed`.
    """

    faults = FAULTS

    def __init__(self, tape: Tape, daisy: bool, loss: float = 0.0, seed: int = 0) -> None:
        self._inputs, rate_hz = (16, 125) if daisy else (8, 250)
        if tape.rate_hz != rate_hz or len(tape.channels) > self._inputs:
            raise InputError(
                f"this board takes up to {self._inputs} channels at {rate_hz} Hz, "
                f"not {len(tape.channels)} at {tape.rate_hz:g} Hz."
            )
        self.violations: deque[str] = deque(maxlen=1000)  # what the host did wrong
        self.sent_s: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)  # (sample, time)
        self.acceleration_g = (0.04, 0.0, 1.0)  # BrainFlow ignores a reading whose x is 0
        self.impedance_ohm = np.full(self._inputs, _GOOD_OHM)
        self.lose_every = _LOSSY_PACKETS  # packets, while it is lossy
        self._loss, self._chance = loss, random.Random(seed)
        self.streaming = False
        self.ended = False
        self._tape, self._daisy = tape, daisy
        self._faulty_input = tape.channels.index("C4") if "C4" in tape.channels else 0
        self._active: set[str] = set()
        self._command, self._command_s = b"", 0.0
        self._replies: deque[tuple[float, bytes]] = deque(maxlen=100)
        self._ready_s = -math.inf
        self._next_s = self._release_s = 0.0
        self._counter = self._taken = self._to_lose = self._made = 0
        self._ahead: deque[tuple[int, bytes]] = deque()  # the data of the next packets
        self._recent: deque[tuple[int, bytes]] = deque(maxlen=256)
        self._default_settings()

    @property
    def testing(self) -> bool:
        """Whether the impedance test's current flows in any electrode."""
        return bool(self._tones.any())

    def fail(self, fault: str, now_s: float) -> None:
        _require_known(fault)
        if fault in ("drop", "wrap"):
            self._to_lose += 1 if fault == "drop" else 256
        elif fault == "loose":
            self.impedance_ohm[self._faulty_input] = _LOOSE_OHM
        elif fault != "streaming":
            self._active.add(fault)
        elif not self.streaming:
            self._start(now_s)
            self._active.add(fault)

    def clear(self, fault: str, now_s: float) -> None:
        _require_known(fault)
        if fault in ("drop", "wrap"):
            self._to_lose = 0
        elif fault == "loose":
            self.impedance_ohm[self._faulty_input] = _GOOD_OHM
        elif fault in self._active:
            self._active.remove(fault)
            if fault == "lumps":
                self._release_s = now_s
            elif fault in ("off", "streaming"):  # it is as it would be just after power-on
                self.streaming = False
                self._default_settings()

    def receive(self, data: bytes, now_s: float) -> None:
        if "off" in self._active:
            self._replies.append((now_s, _NO_BOARD))
            return
        self._expire_command(now_s)
        for byte in data:
            if now_s < self._ready_s:
                self.violations.append(f"{bytes([byte])!r} was sent during the reset")
                continue
            if not self._command:
                self._command_s = now_s
            self._command += bytes([byte])
            if len(self._command) >= _LONG_COMMANDS.get(self._command[0], (1,))[0]:
                command, self._command = self._command, b""
                self._obey(command, now_s)

    def due_s(self, now_s: float) -> float:
        packet_s = max(self._next_s, self._release_s) if self.streaming else math.inf
        return min(packet_s, self._replies[0][0] if self._replies else math.inf)

    def transmit(self, now_s: float) -> bytes:
        self._expire_command(now_s)
        out = []
        while self._replies and self._replies[0][0] <= now_s:
            out.append(self._replies.popleft()[1])
        if now_s >= self._release_s:
            if "lumps" in self._active:
                self._release_s = now_s + _LUMP_S
            while self.streaming and self._next_s <= now_s:
                self._next_s += _PERIOD_S * (2 if "slow" in self._active else 1)
                out.append(self._send_packet(now_s))
        return b"".join(out)

    def _expire_command(self, now_s: float) -> None:
        if self._command and now_s - self._command_s > _COMMAND_S:
            self.violations.append(f"{self._command!r} was not completed within 1 s")
            self._command = b""

    def _obey(self, command: bytes, now_s: float) -> None:
        self._active.discard("streaming")  # a host has taken charge of the stream
        if command == b"v":
            self.streaming, self._ready_s = False, now_s + _RESET_S
            self._default_settings()
            daisy = b"On Daisy ADS1299 Device ID: 0x3E\n" if self._daisy else b""
            banner = b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\n%b" % daisy
            banner += b"LIS3DH Device ID: 0x33\nFirmware: v3.1.2\n$$$"
            self._replies.append((self._ready_s, banner))
        elif command == b"b":
            self._start(now_s)
        elif command == b"s":
            self.streaming = False
        elif command == b"d":
            self._default_settings()
            self._reply(b"updating channel settings to default", now_s)
        elif len(command) == 1:
            self.violations.append(f"unknown command {command!r}")
        else:
            self._configure(command, now_s)

    def _configure(self, command: bytes, now_s: float) -> None:
        index = _KEYS.find(command[1], 0, self._inputs)
        if index < 0 or not _LONG_COMMANDS[command[0]][1].fullmatch(command):
            self.violations.append(f"malformed command {command!r}")
            self._reply(b"Failure: invalid command", now_s)
        elif command.startswith(b"x"):
            self._gains[index] = 0 if command[2:3] == b"1" else _GAINS[int(command[3:4])]
            self.biased[index], self.on_srb2[index] = command[5:6] == b"1", command[6:7] == b"1"
            self._reply(b"Success: Channel set for %d" % (index + 1), now_s)
        else:
            self._tones[index] = b"1" in command[2:4]
            self._reply(b"Success: Lead off set for %d" % (index + 1), now_s)

    def _reply(self, text: bytes, now_s: float) -> None:
        if not self.streaming:
            self._replies.append((now_s, text + b"$$$"))

    def _default_settings(self) -> None:
        self._gains = np.full(self._inputs, 24)
        self._tones = np.zeros(self._inputs, bool)
        self.biased, self.on_srb2 = np.ones((2, self._inputs), bool)

    def _start(self, now_s: float) -> None:
        if not self.streaming:
            self.streaming, self._counter, self._next_s = True, 0, now_s + _PERIOD_S
            self._ahead.clear()

    def _send_packet(self, now_s: float) -> bytes:
        if self._recent and self._active & {"repeat", "repeat-packet"}:
            self._recent.rotate(-1 if "repeat" in self._active else 0)
        elif self._ahead or self._take():
            sample, data = self._ahead.popleft()
            fresh = self._counter % 10 == 0  # the accelerometer runs at 25 Hz
            motion = (max(-32768, min(32767, round(8000 * g * fresh))) for g in self.acceleration_g)
            packet = struct.pack(">BB24s3hB", 0xA0, self._counter, data, *motion, 0xC0)
            self._counter = (self._counter + 1) % 256
            self._recent.append((sample, packet))
        else:
            self.streaming, self.ended = False, True
            return b""
        sample, packet = self._recent[-1]
        self._made += 1
        if "lossy" in self._active and self._made % self.lose_every == 0:
            self._to_lose += 1
        unlucky = self._chance.random() < self._loss
        patch = "patchy" in self._active and self._made % _LOSSY_PACKETS < _PATCH_PACKETS
        if unlucky or patch or self._to_lose or self._active & {"silent", "off"}:
            self._to_lose = max(0, self._to_lose - 1)
            return b""
        if "spike" in self._active:
            packet = packet[:2] + bytes([packet[2] ^ 0x40]) + packet[3:]
        if "corrupt" in self._active:
            packet = packet[:20]
        self._active -= {"spike", "corrupt"}
        self.sent_s.append((sample, now_s))
        return packet

    def _take(self) -> bool:
        taken_uv, _ = self._tape.take(_BLOCK)
        numbers = self._taken + np.arange(len(taken_uv))
        self._taken += len(taken_uv)
        samples_uv = np.zeros((len(taken_uv), self._inputs))
        samples_uv[:, : taken_uv.shape[1]] = np.nan_to_num(taken_uv)
        # A limb's lead that shares the cap's reference or bias brings its signal to every input.
        for index, name in enumerate(self._tape.channels):
            if "emg" in name.lower() and (self.biased[index] or self.on_srb2[index]):
                samples_uv[:, self.on_srb2] -= samples_uv[:, [index]]
        if self.testing:
            # 6 nA at 31.2 Hz, through the electrode and 2.2 kΩ. A Daisy averages two samples.
            time_s = numbers[:, None] / self._tape.rate_hz - [0, _PERIOD_S * self._daisy]
            tone = np.sin(2 * np.pi * 31.2 * time_s).mean(axis=1, keepdims=True)
            samples_uv += tone * self._tones * 6e-3 * (self.impedance_ohm + 2200)
        counts = np.rint(samples_uv * self._gains * _FULL_SCALE / 4.5e6)
        if "railed" in self._active:
            counts[:, self._faulty_input] = -math.inf
        words = counts.clip(-_FULL_SCALE - 1, _FULL_SCALE).astype(">i4")
        rows = words.view(np.uint8).reshape(len(words), self._inputs, 4)[:, :, 1:]
        for number, row in zip(numbers.tolist(), rows, strict=True):
            if self._daisy:
                self._ahead.append((number, row[8:].tobytes()))
            self._ahead.append((number, row[:8].tobytes()))
        return bool(self._ahead)


def _require_known(fault: str) -> None:
    if fault not in FAULTS:
        raise InputError(f"a Cyton has no fault {fault!r}. Use one of {', '.join(FAULTS)}.")
