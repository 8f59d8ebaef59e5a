"""The loop, on a clock that moves only when the test says, so a busy machine changes nothing."""

import asyncio
import errno
import os
from types import SimpleNamespace

import pytest

from volition.errors import FaultError
from volition.hw.sources.base import Chunk, Event
from volition.runtime.core.decision import Notice
from volition.runtime.log.format import Header, SessionLog
from volition.runtime.log.writer import LogWriter
from volition.runtime.session.loop import Loop


class Bench:
    """The source and the stimulator. A script is a generator of chunks."""

    channels, rate_hz = ("C3", "C4"), 200.0

    def __init__(self, rig, path):
        self.rig, self.path = rig, path
        self.now_s = 0.0
        self.on = False
        self.renewals = 0
        header = Header("", "test", self.channels, 200.0, "sim", "self-paced", rig.dose, b"", None)
        self.recorder = LogWriter(path, header)
        self.loop = Loop(rig.step, self, [0, 1], self, self.recorder)

    async def read(self):
        chunk = next(self._script, None)
        if chunk == "silence":
            self._script = iter(lambda: "silence", None)
            await asyncio.Event().wait()
        return chunk

    def renew(self, _pulses):
        self.on = True
        self.renewals += 1

    def off(self):
        self.on = False

    def chunk(self, samples_uv=None, age_s=0.0, events=()):
        self.now_s += 0.05
        samples_uv = self.rig.eeg() if samples_uv is None else samples_uv
        return Chunk(samples_uv, self.now_s - age_s, events=events)

    def ticks(self, count, move):
        self.rig.move = move
        for _ in range(count):
            yield self.chunk()

    def run(self, script, train_ticks=5):
        """Arm, stimulate for some ticks, and then follow the script."""

        def whole():
            yield from self.ticks(30, 0.0)
            yield from self.ticks(train_ticks, 1.0)
            assert self.renewals == train_ticks
            self.rig.move = 1.0
            yield from script

        self._script = whole()
        return asyncio.run(self.loop.run())

    def entries(self):
        return list(SessionLog(self.path).entries())


@pytest.fixture
def bench(rig, tmp_path, monkeypatch):
    bench = Bench(rig, tmp_path / "a.session")
    monkeypatch.setattr(
        "volition.runtime.session.loop.time", SimpleNamespace(monotonic=lambda: bench.now_s)
    )
    return bench


def test_a_whole_train_is_renewed_each_tick_and_logged(bench):
    tally = bench.run(bench.ticks(40, 1.0))
    assert (bench.renewals, bench.on) == (20, False)
    assert (tally.ticks, tally.stimulations, tally.missed_deadlines) == (75, 1, 0)
    assert sum(entry.stimulated for entry in bench.entries()) == 20


@pytest.mark.parametrize("train_ticks", [0, 5])
def test_a_late_decision_is_counted_and_never_stimulates(bench, train_ticks):
    def script():
        yield bench.chunk(age_s=0.051)
        assert not bench.on
        yield from bench.ticks(30, 1.0)

    tally = bench.run(script(), train_ticks)
    assert bench.renewals == train_ticks
    assert (tally.missed_deadlines, tally.stimulations) == (1, bool(train_ticks))


def test_a_train_whose_lease_ran_out_does_not_come_back(bench):
    def script():
        bench.now_s += 0.2  # the samples are held up, and then come one tick at a time
        yield from bench.ticks(30, 1.0)

    bench.run(script())
    assert bench.renewals == 5
    assert sum(Notice.LATE in entry.notices for entry in bench.entries()) == 1


def test_half_second_lumps_give_no_burst_of_decisions(bench):
    tally = bench.run((bench.chunk(bench.rig.eeg(10)) for _ in range(10)), train_ticks=0)
    assert (bench.renewals, tally.missed_deadlines) == (0, 90)
    assert bench.rig.decoded == 11 + 10  # while arming, and then once a lump


@pytest.mark.parametrize("ticks", [0, 1], ids=["empty reads", "the same block"])
def test_a_stuck_stream_is_a_fault(bench, ticks):
    block_uv = bench.rig.eeg(ticks)
    tally = bench.run(bench.chunk(block_uv) for _ in range(100))
    assert (bench.renewals, bench.on) == (5 + ticks, False)
    assert bench.rig.decoded == 12  # nothing since the trigger
    assert tally.fault.kind == "headset"


def test_a_flat_stream_is_bad_signal_and_not_a_fault(bench):
    tally = bench.run(bench.chunk(bench.rig.eeg() * 0) for _ in range(100))
    assert (tally.fault, tally.problems["C3 flat"]) == (None, 100)


def test_a_silent_source_is_a_fault(bench, monkeypatch):
    monkeypatch.setattr("volition.runtime.session.loop.SILENCE_S", 0.05)
    tally = bench.run(["silence"])
    assert not bench.on
    assert tally.fault.kind == "headset"
    assert bench.entries()[-1].cause == tally.fault


def test_a_long_pause_is_a_fault(bench):
    tally = bench.run(bench.chunk(bench.rig.eeg(601)) for _ in range(2))
    assert (bench.renewals, bench.on) == (5, False)
    assert "held up" in tally.fault.message


def test_a_stimulator_error_latches_with_its_first_cause(bench):
    def fail(error):
        raise error

    def script():
        bench.renew = lambda _: fail(FaultError("electrode open"))
        bench.off = lambda: fail(OSError("port gone"))
        yield from bench.ticks(30, 1.0)

    tally = bench.run(script())
    assert (tally.ticks, tally.stop_reason, tally.fault.output_may_be_on) == (36, "fault", True)
    assert tally.fault.message.startswith("electrode open Also: the stimulator did not switch off")
    assert bench.entries()[-1].cause == tally.fault


def test_a_stop_switches_off_at_once(bench):
    def script():
        bench.loop.stop("interrupted")
        assert not bench.on
        yield from bench.ticks(30, 1.0)

    assert bench.run(script()).stop_reason == "interrupted"
    assert bench.renewals == 5


def test_a_bug_switches_off_and_is_logged(bench):
    with pytest.raises(ZeroDivisionError):
        bench.run(1 / 0 for _ in range(1))
    assert not bench.on
    assert "ZeroDivisionError" in bench.entries()[-1].fault


@pytest.mark.parametrize("cause", ["disk is full", "internal error"])
def test_nobody_is_stimulated_once_the_log_has_failed(bench, monkeypatch, cause):
    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def script():
        if cause == "disk is full":
            yield bench.chunk()
            monkeypatch.setattr(os, "fsync", no_space)
        else:
            yield bench.chunk(events=(Event(0.0, 0.0, object()),))
        bench.recorder._thread.join(30)
        yield from bench.ticks(30, 1.0)

    tally = bench.run(script())
    assert (bench.renewals, bench.on, tally.stop_reason) == (6, False, "fault")
    assert cause in tally.fault.message
