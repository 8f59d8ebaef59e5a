import asyncio
import time

import numpy as np
import pytest

from volition.hw.sources.base import Event
from volition.hw.sources.player import Player, RecordedTape


def ramp(count, rate_hz=250, events=()):
    return RecordedTape(np.arange(count, dtype=np.float32)[:, None], ("C3",), rate_hz, events)


async def drain(player):
    chunks = []
    while (chunk := await player.read()) is not None:
        chunks.append(chunk)
    return chunks


def joined(chunks):
    return np.concatenate([chunk.samples_uv[:, 0] for chunk in chunks]).tolist()


@pytest.mark.parametrize("rate_hz", [125, 160, 250])
def test_a_fast_player_gives_every_sample_a_tick_at_a_time(rate_hz):
    chunks = asyncio.run(drain(Player(ramp(rate_hz + 3, rate_hz), fast=True)))
    assert joined(chunks) == list(range(rate_hz + 3))
    ends = np.cumsum([len(chunk.samples_uv) for chunk in chunks[:-1]])
    assert ends.tolist() == [tick * rate_hz // 20 for tick in range(1, 21)]


def test_events_and_gaps_come_with_the_tick_that_holds_them():
    events = (Event(0, 0.5, "rest"), Event(0.52, 0.2, "move"))
    chunks = asyncio.run(drain(Player(ramp(250, events=events), fast=True, gaps_s=[0.2])))
    assert {i: c.events for i, c in enumerate(chunks) if c.events} == {
        0: events[:1],
        10: events[1:],
    }
    assert [i for i, chunk in enumerate(chunks) if chunk.after_gap] == [4]


def test_a_paced_player_is_never_early():
    started_s = time.monotonic()
    chunks = asyncio.run(drain(Player(ramp(50), fast=False)))
    assert started_s + 0.199 <= chunks[-1].arrived_s <= time.monotonic()


def test_a_cancelled_read_loses_nothing_and_ticks_pile_up():
    async def stall(player):
        reading = asyncio.create_task(player.read())
        await asyncio.sleep(0)
        reading.cancel()
        await asyncio.sleep(0.21)
        return await drain(player)

    chunks = asyncio.run(stall(Player(ramp(75), fast=False)))
    assert len(chunks[0].samples_uv) >= 50
    assert joined(chunks) == list(range(75))
