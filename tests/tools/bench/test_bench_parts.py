"""The parts of `volition bench` whose results do not depend on the machine."""

import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from volition.errors import InputError
from volition.hw.emulators.cyton import CytonEmulator
from volition.hw.emulators.sciencemode import Pulse
from volition.hw.sources.cyton_packets import Unpacker, microvolts
from volition.hw.ticks import tick_end
from volition.runtime.bundle.format import read_bundle
from volition.runtime.core.dose import practice_dose
from volition.runtime.core.step import Step
from volition.tools.bench import child, host
from volition.tools.bench.job import Job, Onset
from volition.tools.bench.metrics import failures, summarise
from volition.tools.bench.probes import ScriptedAnswers
from volition.tools.bench.tape import DriftingTape, LoopedTape, endless_eeg
from volition.tools.bench.wire import Wire
from volition.tools.cli.commands.bench import BUILT_IN


def built_in(name):
    return read_bundle(Path(str(files("volition.tools") / "reference" / f"{name}.vol"))).detector


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_script_gives_every_model_trains_for_longer_than_the_tape_lasts(name):
    detector = built_in(name)
    channels, rate_hz = detector.chain.channels, detector.chain.rate_hz
    tape = LoopedTape(endless_eeg(channels, rate_hz), channels, rate_hz)
    script = ScriptedAnswers(detector, rest_ticks=200)
    step = Step(detector, lambda _: script.answer, rate_hz, practice_dose(detector.classes))
    trains = set()
    for tick in range(1, 900):
        (decision,) = step(tape.take(tick_end(tick, rate_hz) - tick_end(tick - 1, rate_hz))[0])
        if decision.probabilities:
            script.advance(fired=decision.trigger is not None)
        trains |= {decision.pulses.train} if decision.pulses else set()
    assert len(trains) >= 2


def test_the_tape_loops_with_no_jump():
    samples_uv = endless_eeg(("C3", "Cz", "C4"), 250)
    tape = LoopedTape(samples_uv, ("C3", "Cz", "C4"), 250)
    played_uv = np.concatenate([tape.take(13)[0] for _ in range(600)])
    assert np.array_equal(played_uv, np.tile(samples_uv, (2, 1))[:7800])
    # Smoothed over a cycle of the mains, which is otherwise the largest step.
    steps_uv = np.abs(played_uv[5:] - played_uv[:-5]).mean(axis=1)
    assert steps_uv[len(samples_uv) - 5 : len(samples_uv)].mean() < np.percentile(steps_uv, 90)


@pytest.mark.parametrize(("kind", "stale"), [(DriftingTape, False), (LoopedTape, True)])
def test_the_driver_does_not_take_the_wires_tape_for_a_dead_board(kind, stale):
    channels = ("C3", "Cz", "C4")
    board = CytonEmulator(kind(endless_eeg(channels, 250)[:500], channels, 250), daisy=False)
    board.receive(b"b", 0)
    unpacker = Unpacker(daisy=False)
    unpacker.feed(board.transmit(6))
    assert bool(unpacker.repeated) == stale


def figures_of(rows_ms, **changes):
    report = {
        "memory_mib": [{"pss": 50, "rss": 70}, {"pss": 8, "rss": 12}],
        "cpu_shares": [0.02, 0.005],
        "missed_deadlines": 0,
        "ticks": len(rows_ms),
        "stimulations": 0,
        "problems_s": {},
        "stop_reason": "duration",
        "fault": None,
        "granted": {},
    }
    return summarise({"name": "m", "wire": None}, np.array(rows_ms), report | changes).figures


DECODING, CHEAP = [1, 10, 1, 2, 3, 0.5, 7], [30, 2, 1, 0, 0, 0.5, 7]


def test_cheap_ticks_count_for_the_deadline_but_do_not_flatter_the_median():
    figures = figures_of([DECODING] + 9 * [CHEAP])
    assert (figures["p50_ms"], figures["max_ms"], figures["decoded_ticks"]) == (10, 10, 1)
    assert (figures["total_ms"]["max"], figures["total_ms"]["count"]) == (32, 10)
    assert sum(stage["p50"] for stage in figures["stages_ms"].values()) == 10
    assert (figures["memory_mib"], figures["cpu_percent"]) == (58, 2.5)
    assert figures["too_few_ticks_for_p999"]
    assert not figures_of(1000 * [DECODING])["too_few_ticks_for_p999"]


def test_only_a_whole_run_that_decoded_and_missed_nothing_passes():
    assert failures(figures_of([DECODING])) == []
    assert failures(figures_of([DECODING], missed_deadlines=1)) == ["m missed 1 of 1 deadlines"]
    assert "decoded nothing" in failures(figures_of([CHEAP]))[0]
    assert "C3 flat" in failures(figures_of([CHEAP], problems_s={"C3 flat": 1}))[0]
    assert "it died" in failures(figures_of([DECODING], stop_reason="fault", fault="it died"))[0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs pseudo-terminals")
@pytest.mark.parametrize("name", ["lda", "mcl-swt"])
def test_the_wire_is_timed_from_the_last_packet_of_the_very_sample(name, monkeypatch):
    detector = built_in(name)
    wire = Wire(detector, name, priority=False)
    wire.close()  # its emulators are stepped from here, on a made-up clock
    unpacker, whole = Unpacker(wire.rate_hz == 125), []
    wire._cyton.receive(b"b", 100.0)
    for now_s in 100.0001 + 0.004 * np.arange(1, 101):
        with monkeypatch.context() as patch:
            patch.setattr("time.monotonic", lambda now_s=now_s: now_s)
            packet = wire._cyton.transmit(now_s)
        whole += [(now_s, row) for row in unpacker.feed(packet)[1]]
    left_s, row = whole[20]
    sample_uv = microvolts([row], unpacker.inputs)[0, : len(detector.inputs)].tolist()
    wire._stimulator.pulses += [Pulse(left_s + at_s, 1, 10, 150) for at_s in (-2, 0.013, 0.038)]
    assert wire.latencies_ms([Onset(left_s + 0.01, sample_uv)]) == pytest.approx([13])
    assert wire.latencies_ms([Onset(left_s + 0.01, [0.0] * len(sample_uv))]) == []


def test_only_a_pseudo_terminal_can_be_its_stimulator(tmp_path):
    (port := tmp_path / "ttyUSB0").touch()
    bundle = str(files("volition.tools") / "reference" / "lda.vol")
    job = Job(bundle, str(tmp_path), 1, "onnx", False, False, stimulator_port=str(port))
    with pytest.raises(InputError, match="no pseudo-terminal"):
        child.measure(job)


def test_a_board_is_described_and_what_it_does_not_tell_is_none(tmp_path):
    keys = ("board", "governor", "temperature_c", "throttling")
    assert [host.describe(tmp_path)[key] for key in keys] == [None] * 4
    for name, text in {
        "proc/device-tree/model": "Raspberry Pi 4 Model B\0",
        "sys/devices/system/cpu/cpu0/cpufreq/scaling_governor": "ondemand\n",
        "sys/class/thermal/thermal_zone0/temp": "61300\n",
        "sys/devices/platform/soc/soc:firmware/get_throttled": "50001\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    throttling = ["under-voltage now", "throttled since boot"]
    found = [host.describe(tmp_path)[key] for key in keys]
    assert found == ["Raspberry Pi 4 Model B", "ondemand", 61.3, throttling]
