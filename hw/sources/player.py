"""Plays a recording or a simulated patient as if it were a board."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ...arrays import Floats
from ..ticks import TICKS_PER_S, tick_end
from .base import Chunk, Event


class Tape(Protocol):
    """Samples on demand, with no clock."""

    @property
    def channels(self) -> tuple[str, ...]: ...

    @property
    def rate_hz(self) -> float: ...

    def take(self, count: int) -> tuple[Floats, tuple[Event, ...]]:
        """The next (count, channels) microvolts, fewer at the end, and the events that begin."""


@dataclass
class RecordedTape:
    samples_uv: Floats  # (samples, channels)
    channels: tuple[str, ...]
    rate_hz: float
    events: Sequence[Event] = ()  # in order of onset
    _taken: int = 0
    _next_event: int = 0

    def take(self, count: int) -> tuple[Floats, tuple[Event, ...]]:
        samples_uv = self.samples_uv[self._taken : self._taken + count]
        self._taken += len(samples_uv)
        first = self._next_event
        while (
            self._next_event < len(self.events)
            and self.events[self._next_event].onset_s * self.rate_hz < self._taken
        ):
            self._next_event += 1
        return samples_uv, tuple(self.events[first : self._next_event])


class Player:
    """A source that gives a tape a tick at a time, at its true pace unless `fast`."""

    def __init__(self, tape: Tape, *, fast: bool, gaps_s: Sequence[float] = ()) -> None:
        self.channels = tape.channels
        self.rate_hz = tape.rate_hz
        self._tape = tape
        self._fast = fast
        self._gaps = [round(gap_s * tape.rate_hz) for gap_s in gaps_s]
        self._tick = 0
        self._started_s: float | None = None

    async def read(self) -> Chunk | None:
        tick, arrived_s = await self._next_due()
        start, end = tick_end(self._tick, self.rate_hz), tick_end(tick, self.rate_hz)
        self._tick = tick
        samples_uv, events = self._tape.take(end - start)
        if not len(samples_uv):
            return None
        after_gap = any(start <= gap < end for gap in self._gaps)
        return Chunk(samples_uv, time.monotonic() if self._fast else arrived_s, after_gap, events)

    async def _next_due(self) -> tuple[int, float]:
        """Like a board, a paced tape does not wait for a slow reader: its ticks pile up."""
        if self._fast:
            await asyncio.sleep(0)
            return self._tick + 1, 0.0
        if self._started_s is None:
            self._started_s = time.monotonic()
        await asyncio.sleep(self._started_s + (self._tick + 1) / TICKS_PER_S - time.monotonic())
        now_s = time.monotonic()
        tick = max(self._tick + 1, int((now_s - self._started_s) * TICKS_PER_S))
        # On Windows a sleep may end 16 ms early, and no sample arrives in the future.
        return tick, min(now_s, self._started_s + tick / TICKS_PER_S)

    def close(self) -> None:
        """A tape holds nothing that needs releasing."""
