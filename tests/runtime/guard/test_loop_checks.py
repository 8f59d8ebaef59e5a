"""Checks in the loop that another check usually hides."""

import asyncio
from types import SimpleNamespace

import numpy as np
import pytest
from rigs.fault_rig import detector

from volition.errors import Fault, FaultError, FaultKind
from volition.hw.sources.base import Chunk
from volition.hw.ticks import tick_end
from volition.runtime.core.decision import StopReason
from volition.runtime.core.dose import Dose, Train
from volition.runtime.core.step import Step
from volition.runtime.log.format import Header
from volition.runtime.log.writer import LogWriter
from volition.runtime.session.loop import Loop

TRAIN = Train(1, 10.0, 150, 40.0, duration_s=1.0, ramp_s=0.0, min_rest_s=1.0)


class Parts:
    """Clock, source and stimulator. The decoder triggers at tick 39."""

    channels, rate_hz = ("C3", "C4"), 250.0

    def __init__(self, path, monkeypatch):
        self.now_s, self.write_s, self.gap_tick = 0.0, 0.0, None
        self.on, self.on_after = False, []  # each tick
        self._rng, dose = np.random.default_rng(0), Dose(1, {"move": TRAIN})
        self._step = Step(detector(), lambda _: np.eye(2)[int(self._step.tick >= 39)], 250, dose)
        header = Header("", "", self.channels, 250.0, "sim", "self-paced", dose, b"", None)
        self.loop = Loop(self._step, self, [0, 1], self, LogWriter(path, header))
        clock = SimpleNamespace(monotonic=lambda: self.now_s)
        monkeypatch.setattr("volition.runtime.session.loop.time", clock)

    async def read(self):
        self.now_s, tick = self.now_s + 0.05, self._step.tick
        shape = (tick_end(tick + 1, 250) - tick_end(tick, 250), 2)
        return Chunk(self._rng.normal(0, 10, shape), self.now_s, tick == self.gap_tick)

    def renew(self, _pulses):
        self.now_s, self.on = self.now_s + self.write_s, True

    def off(self):
        self.on = False

    def run(self):
        return asyncio.run(self.loop.run(5.0, lambda _: self.on_after.append(self.on)))


@pytest.fixture
def parts(tmp_path, monkeypatch):
    return Parts(tmp_path / "a.session", monkeypatch)


def test_the_session_ends_with_its_last_train(parts):
    assert (parts.run().stop_reason, sum(parts.on_after)) == ("dose_reached", 20)


def test_a_write_that_ends_past_the_deadline_is_taken_back_at_once(parts):
    parts.write_s = 0.06
    assert (parts.run().stimulations, sum(parts.on_after)) == (1, 0)


def test_a_gap_that_the_source_reports_ends_the_train(parts):
    parts.gap_tick = 43
    parts.run()
    assert sum(parts.on_after) == 5


def test_an_earlier_fault_does_not_hide_that_the_output_is_stuck_on(parts):
    def off():
        raise FaultError("switch it off.", FaultKind.STIMULATOR, output_may_be_on=True)

    parts.off = off
    parts.loop.stop(StopReason.FAULT, Fault(FaultKind.HEADSET, "no EEG."))
    assert parts.run().fault == Fault(FaultKind.HEADSET, "no EEG. Also: switch it off.", True)
