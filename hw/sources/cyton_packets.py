"""Turns a Cyton's bytes into samples. No I/O and no clock."""

import struct
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats

PACKET_BYTES = 33
PACKETS_PER_S = 250
INPUTS = 8  # in one packet
UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)  # at the gain of 24 that a reset sets
G_PER_COUNT = 0.000125

_START, _END_WITH_MOTION, _LAST_END = 0xA0, 0xC0, 0xC6
_LOCK_PACKETS = 3  # in a row, to synchronise: start and end bytes also occur in the data
_MOST_SKIPPED = 16  # packets; a counter that leaps further is more likely noise than a short loss
_REMEMBERED_S = 30
# A sample is as good as unique if this many of its inputs change, and so is a run of this length.
_UNIQUE_INPUTS, _UNIQUE_RUN = 6, 8


def microvolts(rows: Sequence[bytes], inputs: int) -> Floats:
    """(rows, inputs), from three big-endian two's complement bytes for each."""
    triples = np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), inputs, 3)
    counts = triples @ np.array([1 << 16, 1 << 8, 1])
    samples_uv: Floats = ((counts ^ 0x800000) - 0x800000) * UV_PER_COUNT
    return samples_uv


class Framer:
    """Finds packets by start byte, end byte and counter together."""

    def __init__(self) -> None:
        self.waiting = b""  # always shorter than the packets that a lock needs
        self._expected: int | None = None

    def feed(self, data: bytes) -> list[bytes]:
        data, at, packets = self.waiting + data, 0, []
        while True:
            locked = self._expected is not None
            needed = PACKET_BYTES * (1 if locked else _LOCK_PACKETS)
            if len(data) - at < needed:
                break
            counter = data[at + 1]
            # A radio loses whole packets, so the lock holds. Finding it again would lose more.
            plausible = self._expected is None or (counter - self._expected) % 256 <= _MOST_SKIPPED
            if plausible and all(
                data[start] == _START
                and data[start + 1] == (counter + number) % 256
                and _END_WITH_MOTION <= data[start + PACKET_BYTES - 1] <= _LAST_END
                for number, start in enumerate(range(at, at + needed, PACKET_BYTES))
            ):
                packets.append(data[at : at + PACKET_BYTES])
                at, self._expected = at + PACKET_BYTES, (counter + 1) % 256
            elif locked:
                self._expected = None
            else:
                found = data.find(_START, at + 1)
                at = len(data) if found < 0 else found
        self.waiting = data[at:]
        return packets


class Repeats:
    """Detects a sample that has come before, as from a hung board, whatever its counter says."""

    def __init__(self, rate_hz: float) -> None:
        self._most = round(_REMEMBERED_S * rate_hz)
        self._run: deque[bytes] = deque(maxlen=_UNIQUE_RUN)
        self._order: deque[int] = deque()
        self._seen: set[int] = set()

    def stale(self, row: bytes) -> bool:
        before = self._run[-1] if self._run else row
        self._run.append(row)
        if row == before:
            return False  # flat or railed, which the quality check reports
        # With few live inputs, one sample can come twice by chance, but a run of them cannot.
        moving = sum(a != b for a, b in zip(row[2::3], before[2::3], strict=True))
        key = hash(row if moving >= _UNIQUE_INPUTS else tuple(self._run))
        if key in self._seen or hash(row) in self._seen:
            return True
        self._seen.add(key)
        self._order.append(key)
        if len(self._order) > self._most:
            self._seen.remove(self._order.popleft())
        return False


class Unpacker:
    """Whole, new samples. With a Daisy, one is an even packet and the odd one after it.

    A lone half is dropped. Made-up values beside real ones would not cancel between electrodes.
    """

    def __init__(self, daisy: bool) -> None:
        self.packets_per_sample = 2 if daisy else 1
        self.inputs = INPUTS * self.packets_per_sample
        self.rate_hz = PACKETS_PER_S / self.packets_per_sample
        self.acceleration_g: tuple[float, ...] | None = None
        self.repeated = 0  # samples that were dropped as stale
        self._framer = Framer()
        self._repeats = Repeats(self.rate_hz)
        self._upper: bytes | None = None

    def feed(self, data: bytes) -> tuple[list[int], list[bytes]]:
        """Each sample's counter, and its row for `microvolts`."""
        counters, rows = [], []
        for packet in self._framer.feed(data):
            counter, row = packet[1], packet[2:26]
            if packet[-1] == _END_WITH_MOTION and any(motion := packet[26:32]):
                self.acceleration_g = tuple(G_PER_COUNT * n for n in struct.unpack(">3h", motion))
            if self.packets_per_sample == 2:
                upper, self._upper = self._upper, None if counter % 2 else packet
                if upper is None or upper[1] != counter - 1:
                    continue
                counter, row = upper[1], row + upper[2:26]
            if self._repeats.stale(row):
                self.repeated += 1
            else:
                counters.append(counter)
                rows.append(row)
        return counters, rows
