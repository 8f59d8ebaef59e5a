"""An LCUS relay board. Like the real one, it never replies and stays as it was last told."""

import math
from typing import NamedTuple


class Change(NamedTuple):
    time_s: float
    relay: int  # from 1
    closed: bool


class RelayEmulator:
    def __init__(self) -> None:
        self.changes: list[Change] = []
        self.violations: list[str] = []
        self.closed: set[int] = set()
        self.faults = {
            "left-on": "relay 1 is closed, as a killed program would leave it",
            "reset": "loses power for a moment, so that every relay opens",
            "deaf": "ignores every command, which no host can notice",
        }
        self._held = bytearray()
        self._deaf = False

    def receive(self, data: bytes, now_s: float) -> None:
        self._held += b"" if self._deaf else data
        dropped = 0
        while len(self._held) >= 4:
            start, relay, state, check = self._held[:4]
            if start == 0xA0 and 1 <= relay <= 8 and state <= 1 and check == start + relay + state:
                self._set(relay, bool(state), now_s)
                del self._held[:4]
            else:
                dropped += 1
                del self._held[0]
        if dropped:
            self.violations.append(f"{dropped} bytes in no valid command")

    def transmit(self, now_s: float) -> bytes:
        return b""

    def due_s(self, now_s: float) -> float:
        return math.inf

    def fail(self, fault: str, now_s: float) -> None:
        if fault == "left-on":
            self._set(1, True, now_s)
        elif fault == "reset":
            for relay in sorted(self.closed):
                self._set(relay, False, now_s)
        elif fault == "deaf":
            self._deaf = True
        else:
            raise ValueError(f"no such fault: {fault}")

    def clear(self, fault: str, now_s: float) -> None:
        if fault not in self.faults:
            raise ValueError(f"no such fault: {fault}")
        if fault == "left-on":
            self._set(1, False, now_s)
        elif fault == "deaf":
            self._deaf = False

    def _set(self, relay: int, closed: bool, now_s: float) -> None:
        if closed != (relay in self.closed):
            self.closed ^= {relay}
            self.changes.append(Change(now_s, relay, closed))
