"""EEG from an OpenBCI Cyton, with or without a Daisy, straight from its dongle."""

import asyncio
import math
import time
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ..ticks import tick_end
from .base import Chunk
from .boards import CLOCK_DRIFT, BoardStream, Counter
from .cyton_link import CytonLink
from .cyton_packets import PACKETS_PER_S, Unpacker, microvolts

_EARLY_S = 0.002  # a timer may wake late, and the board's clock may run fast


class Cyton:
    """A source whose chunks each complete at least one tick."""

    def __init__(self, link: CytonLink) -> None:
        self._link = link
        self._unpacker = Unpacker(link.daisy)
        self.channels = tuple(link.inputs)
        self.rate_hz = self._unpacker.rate_hz
        self.lost_packets = 0
        self._columns = list(link.inputs.values())
        self._stream = BoardStream(Counter(self._unpacker.packets_per_sample), self.rate_hz)
        self._counter: int | None = None
        self._blocks_uv: list[Floats] = []
        self._made_up = 0
        self._gap = False
        self._received = 0  # samples
        self._tick = 0  # the last that is complete
        self._looked_s: float | None = None  # when the port was last emptied
        self._newest_s = math.inf  # when the newest sample would have come, if nothing held it up

    async def read(self) -> Chunk | None:
        if self._looked_s is None:
            self._looked_s = time.monotonic()
            self._link.drain()  # drop the stale samples that have come since it was opened
        while True:
            await self._wait()
            if (arrived_s := self._collect()) is not None:
                break
        chunk = Chunk(
            np.concatenate(self._blocks_uv),
            arrived_s,
            self._gap,
            acceleration_g=self._unpacker.acceleration_g,
            made_up=self._made_up,
        )
        self._blocks_uv, self._gap, self._made_up = [], False, 0
        return chunk

    async def _wait(self) -> None:
        """Sleep through the packets that cannot end a tick, and then wait for bytes."""
        missing = tick_end(self._tick + 1, self.rate_hz) - self._received
        idle_s = self._newest_s + missing / self.rate_hz - _EARLY_S - time.monotonic()
        if 0 < idle_s < math.inf:
            return await asyncio.sleep(idle_s)
        loop, readable, descriptor = (
            asyncio.get_running_loop(),
            asyncio.Event(),
            self._link.fileno(),
        )
        loop.add_reader(descriptor, readable.set)
        try:
            await readable.wait()
        finally:
            loop.remove_reader(descriptor)

    def _collect(self) -> float | None:
        """Empty the port. If that completes a tick, gives when its last sample arrived."""
        emptied_s, self._looked_s = self._looked_s or 0.0, time.monotonic()
        repeated = self._unpacker.repeated
        counters, rows = self._unpacker.feed(self._link.drain())
        self._gap |= self._unpacker.repeated > repeated
        if not rows:
            return None
        now_s = time.monotonic()
        real_uv = microvolts(rows, self._unpacker.inputs)[:, self._columns].astype(np.float32)
        mended = self._stream.feed(real_uv, counters, now_s)
        span_s = len(mended.samples_uv) / self.rate_hz
        expected_s = min(now_s, self._newest_s + span_s)
        if mended.after_gap:
            self._count_losses(counters, now_s - expected_s)
            self._gap, self._newest_s = True, now_s
        else:
            self.lost_packets += mended.made_up * self._unpacker.packets_per_sample
            self._newest_s = min(now_s, expected_s + span_s * CLOCK_DRIFT)
        self._counter = counters[-1]
        self._blocks_uv.append(mended.samples_uv)
        self._made_up += mended.made_up
        self._received += len(mended.samples_uv)
        if self._received < tick_end(self._tick + 1, self.rate_hz):
            return None
        while tick_end(self._tick + 1, self.rate_hz) <= self._received:
            self._tick += 1
        # Bytes carry no arrival time, so take the earliest that they can have come: at the
        # board's steady pace, but not before the port was last found empty.
        beyond_s = (self._received - tick_end(self._tick, self.rate_hz)) / self.rate_hz
        return max(emptied_s, expected_s - beyond_s)

    def _count_losses(self, counters: list[int], overdue_s: float) -> None:
        """The counter gives the loss modulo 256, and the clock gives the whole turns."""
        run = counters if self._counter is None else [self._counter, *counters]
        skipped = int(((np.diff(run) - self._unpacker.packets_per_sample) % 256).sum())
        turns = max(0, round((overdue_s * PACKETS_PER_S - skipped) / 256))
        self.lost_packets += skipped + 256 * turns

    def close(self) -> None:
        self._link.close()


def open_cyton(port: str, electrodes: Sequence[str] | None) -> Cyton:
    """Reset the board and start its stream. This blocks for the half second of the reset."""
    link = CytonLink(port, electrodes)
    with link.closed_on_failure():
        link.send("b")
        unpacker = Unpacker(link.daisy)
        for data in link.listen():  # which also gets us past a Daisy's invalid first packet
            if unpacker.feed(data)[1]:
                break
    return Cyton(link)
