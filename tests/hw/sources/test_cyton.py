"""The driver, through a pseudo-terminal, against the emulator."""

import asyncio
import json
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

from volition.errors import FaultError, InputError
from volition.exporters.session.edf import edf_bytes
from volition.hw.emulators import cyton as emulator
from volition.hw.emulators.port import Port
from volition.hw.simulation.patient import Patient
from volition.hw.sources.brainflow import open_brainflow
from volition.hw.sources.cyton import open_cyton
from volition.hw.sources.cyton_impedance import measure_impedance
from volition.hw.sources.player import RecordedTape
from volition.models.data.recording import simulate_recording
from volition.runtime.log.format import SessionLog
from volition.tools.cli import main
from volition.tools.emulate import MONTAGE_8, cyton_tape


@pytest.fixture(autouse=True)
def quick_reset(monkeypatch):
    monkeypatch.setattr(emulator, "_RESET_S", 0.01)


def numbered_tape(daisy):
    """Input n holds n * 10,000 plus the sample's number."""
    names = [f"E{n}" for n in range(16 if daisy else 8)]
    samples_uv = np.arange(9000.0)[:, None] + 10_000 * np.arange(len(names))
    return RecordedTape(samples_uv, tuple(names), 125 if daisy else 250)


@contextmanager
def connected(daisy=False, electrodes=None, before=(), tape=None, opener=open_cyton):
    tape = tape or numbered_tape(daisy)
    board = emulator.CytonEmulator(tape, daisy)
    with Port(board) as port:
        for fault in before:
            port.fail(fault)
            time.sleep(0.05)
        with closing(opener(port.path, electrodes or tape.channels)) as source:
            yield source, port, board
    assert not board.violations


def read(source, seconds):
    async def gather():
        chunks = []
        while sum(len(each.samples_uv) for each in chunks) < seconds * source.rate_hz:
            chunks.append(await asyncio.wait_for(source.read(), 10))
        return chunks

    return asyncio.run(gather())


def joined(chunks):
    return np.concatenate([chunk.samples_uv for chunk in chunks])


def numbers(chunks):
    return np.rint(joined(chunks)[:, 0]).astype(int) % 10_000


def through_brainflow(daisy):
    board = "cyton-daisy" if daisy else "cyton"
    return lambda path, electrodes: open_brainflow(f"{board}:{path}", electrodes)


@pytest.mark.parametrize("daisy", [False, True])
def test_brainflow_and_the_native_driver_read_the_same_real_recording(data, daisy):
    found = []
    for opener in (open_cyton, through_brainflow(daisy)):
        tape = cyton_tape(data / "eegmmidb/S001/S001R03.edf", None, daisy)
        with connected(daisy, tape=tape, opener=opener) as (source, _, _):
            chunks = read(source, 0.8)
        samples_uv = joined(chunks)
        first = np.abs(tape.samples_uv - samples_uv[0]).max(axis=1).argmin()
        np.testing.assert_allclose(
            samples_uv, tape.samples_uv[first:][: len(samples_uv)], atol=0.012
        )
        assert not any(chunk.after_gap for chunk in chunks)
        assert chunks[-1].acceleration_g == pytest.approx((0.04, 0, 1))
        found.append(dict(enumerate(samples_uv, first)))
    both = sorted(found[0].keys() & found[1].keys())
    assert len(both) > 20
    np.testing.assert_array_equal(*([each[n] for n in both] for each in found))


def test_eight_names_on_a_streaming_daisy_do_not_interleave():
    electrodes = ["c3", "-", "Cz", "-", "-", "-", "-", "C4"]
    with connected(True, electrodes, before=["streaming"]) as (source, _, _):
        chunks = read(source, 0.2)
    assert (source.channels, source.rate_hz) == (("C3", "Cz", "C4"), 125)
    assert set(np.diff(numbers(chunks))) == {1}
    expected_uv = numbers(chunks)[:, None] + [0, 20_000, 70_000]
    np.testing.assert_allclose(joined(chunks), expected_uv, atol=0.02)


def test_samples_from_before_the_first_read_are_dropped_and_a_stall_shows_in_their_age():
    with connected() as (source, port, board):
        time.sleep(0.2)
        sent = board.sent_s[-2][0]
        assert numbers(read(source, 0.2))[0] > sent
        time.sleep(0.1)
        port.fail("silent")
        time.sleep(0.3)
        asked_s = time.monotonic()
        (chunk,) = read(source, 0.01)
    assert chunk.arrived_s < asked_s - 0.2


def test_cancelled_reads_lose_nothing():
    async def impatient(source):
        chunks = []
        while len(chunks) < 6:
            try:
                async with asyncio.timeout(0.007):
                    chunks.append(await source.read())
            except TimeoutError:
                continue
        return chunks

    with connected() as (source, _, _):
        assert set(np.diff(numbers(asyncio.run(impatient(source))))) == {1}


@pytest.mark.parametrize(
    ("daisy", "fault", "lost"), [(False, "drop", 1), (True, "drop", 2), (False, "corrupt", 1)]
)
def test_a_lost_or_cut_packet_is_bridged_and_counted(daisy, fault, lost):
    with connected(daisy) as (source, port, _):
        chunks = read(source, 0.4)
        port.fail(fault)
        chunks += read(source, 0.4)
    assert set(np.diff(numbers(chunks))) == {1}
    assert not any(chunk.after_gap for chunk in chunks)
    assert (sum(chunk.made_up for chunk in chunks), source.lost_packets) == (1, lost)


def test_brainflow_bridges_either_half_of_a_daisys_sample():
    with connected(True, opener=through_brainflow(True)) as (source, port, board):
        chunks = read(source, 0.5)
        board.lose_every = 51  # odd, so that it takes each half in turn
        port.fail("lossy")
        chunks += read(source, 1.5)
    errors_uv = joined(chunks) - numbers(chunks)[0] - np.arange(len(joined(chunks)))[:, None]
    assert np.abs(errors_uv - 10_000 * np.arange(16)).max() < 0.5  # a stale half is 1 out
    assert sum(chunk.made_up for chunk in chunks) >= 2
    assert not any(chunk.after_gap for chunk in chunks)


@pytest.mark.parametrize("daisy", [False, True])
def test_field_fault_4_losses_are_marked_and_counted_even_for_a_whole_turn(daisy):
    with connected(daisy) as (source, port, _):
        chunks = read(source, 0.1)
        port.fail("wrap")
        chunks += read(source, 0.4)
    (jump,) = np.flatnonzero(np.diff(numbers(chunks)) != 1)
    (marked,) = [chunk for chunk in chunks if chunk.after_gap]
    assert numbers(chunks)[jump + 1] in numbers([marked])
    assert source.lost_packets == 256


def test_field_fault_4_and_2_neither_a_daisys_counter_wrap_nor_a_clock_step_is_a_loss(monkeypatch):
    wall = time.time
    with connected(True) as (source, _, _):
        chunks = read(source, 0.5)
        monkeypatch.setattr(time, "time", lambda: wall() + 3600)
        chunks += read(source, 0.7)
    assert set(np.diff(numbers(chunks))) == {1}
    assert not any(chunk.after_gap for chunk in chunks)
    assert chunks[-1].arrived_s <= time.monotonic() < chunks[0].arrived_s + 600


@pytest.mark.parametrize("fault", ["repeat", "repeat-packet"])
def test_field_fault_3_repeated_packets_are_never_given(fault):
    async def until_quiet(source, chunks):
        while len(chunks) < 60:
            chunks.append(await asyncio.wait_for(source.read(), 0.5))

    with connected() as (source, port, _):
        chunks = read(source, 1.1 if fault == "repeat" else 0.1)
        port.fail(fault)
        with pytest.raises(TimeoutError):
            asyncio.run(until_quiet(source, chunks))
    assert set(np.diff(numbers(chunks))) == {1}


def test_unplugging_is_a_fault():
    with connected() as (source, port, _):
        read(source, 0.05)
        port.fail("unplug")
        with pytest.raises(FaultError, match="unplugged"):
            read(source, 1)


def test_a_board_that_cannot_be_used_says_why(tmp_path):
    with pytest.raises(FaultError, match="switched to PC"), connected(before=["off"]):
        pass
    with (
        pytest.raises(FaultError, match="no Daisy"),
        connected(False, numbered_tape(True).channels),
    ):
        pass
    with connected() as (_, port, _), pytest.raises(FaultError, match="another program"):
        open_cyton(port.path, MONTAGE_8)
    with pytest.raises(FaultError, match="no such port"):
        open_cyton(str(tmp_path / "absent"), MONTAGE_8)
    for electrodes in (None, ["C3"]):
        with pytest.raises(InputError, match="8 or 16 inputs"):
            open_cyton(str(tmp_path / "absent"), electrodes)


def test_a_daisys_impedances_are_measured_and_the_test_current_is_left_off():
    tape = cyton_tape(None, None, True)
    board = emulator.CytonEmulator(tape, True)
    board.impedance_ohm = np.linspace(5000, 80_000, 16)
    with Port(board) as port:
        found = measure_impedance(port.path, tape.channels)
    np.testing.assert_allclose(list(found.values()), board.impedance_ohm, atol=700)
    assert not (board.testing)
    assert not (board.streaming)
    assert not (board.violations)


@pytest.fixture(scope="module")
def run_on(tmp_path_factory):
    """Runs a model that was trained at 160 Hz from an emulated board with a fault."""
    folder = tmp_path_factory.mktemp("cyton")
    recording = simulate_recording(Patient(skill=1), 150, ("C3", "Cz", "C4"), 160)
    (folder / "a.edf").write_bytes(edf_bytes(recording))
    model = str(folder / "m.vol")
    assert main(["train", str(folder / "a.edf"), "--classes", "rest,move", "-o", model]) == 0

    def run(capsys, seconds, daisy=False, fault=None, tape=None, loss=0.0):
        tape = tape or cyton_tape(None, None, daisy)
        session = tmp_path_factory.mktemp("run") / "a.session"
        capsys.readouterr()
        with Port(emulator.CytonEmulator(tape, daisy, loss)) as port:
            if fault:
                port.fail(fault)
            source = ["--source", f"cyton:{port.path}", "--electrodes", ",".join(tape.channels)]
            main(["run", model, *source, f"--duration={seconds}", "-o", str(session), "--json"])
        out, err = capsys.readouterr()
        return json.loads(out), list(SessionLog(session).entries()), err

    return run


def decisions(entries):
    return [decision for entry in entries for decision in entry.decisions]


def test_field_fault_5_a_160_hz_model_runs_from_a_daisys_125_hz(run_on, capsys):
    figures, entries, _ = run_on(capsys, 3, daisy=True)
    assert (figures["ticks"], figures["stop_reason"]) == (60, "duration")
    assert sum(len(entry.samples_uv) for entry in entries) == 3 * 125
    assert any(each.probabilities for each in decisions(entries))


def test_a_lossy_daisy_is_decoded_and_its_log_says_what_was_made_up(run_on, capsys):
    figures, entries, _ = run_on(capsys, 4, daisy=True, loss=0.02)
    assert figures["bridged_share"] == sum(entry.made_up for entry in entries) / 500
    assert 0.01 < figures["bridged_share"] < 0.08
    assert "stream gap" not in figures["problems_s"]
    assert any(each.probabilities for each in decisions(entries))


def test_gaps_too_long_to_bridge_are_never_decoded(run_on, capsys):
    figures, entries, _ = run_on(capsys, 3, fault="patchy")
    assert figures["bridged_share"] == 0 < figures["problems_s"]["stream gap"]
    assert not any(each.probabilities or each.pulses for each in decisions(entries))


def test_field_fault_1_lumps_bring_no_burst_of_decisions(run_on, capsys):
    figures, entries, err = run_on(capsys, 3, fault="lumps")
    assert all(sum(bool(each.probabilities) for each in e.decisions) <= 1 for e in entries)
    assert figures["missed_deadlines"] > 30
    assert "latency timer" in err


def test_field_fault_3_a_stream_that_dies_stops_the_run_and_names_the_battery(run_on, capsys):
    tape = RecordedTape(cyton_tape(None, None, False).take(150)[0], MONTAGE_8, 250)
    figures, _, err = run_on(capsys, 30, tape=tape)
    assert figures["stop_reason"] == "fault"
    assert "battery" in err


def test_field_fault_6_a_railed_electrode_is_named_and_never_decoded(run_on, capsys):
    _, entries, _ = run_on(capsys, 2.5, fault="railed")
    assert not any(each.probabilities or each.pulses for each in decisions(entries))
    assert "'C4': 'railed'" in repr(decisions(entries)[-1])


@pytest.mark.parametrize("daisy", [False, True])
@pytest.mark.parametrize("direct", [True, False])
def test_an_emg_input_gets_a_pair_of_its_own(daisy, direct):
    tape = numbered_tape(daisy)
    tape = RecordedTape(tape.take(9000)[0], (*tape.channels[:-1], "EMG"), tape.rate_hz)
    opener = open_cyton if direct else through_brainflow(daisy)
    with connected(daisy, tape=tape, opener=opener) as (source, _, board):
        samples_uv = joined(read(source, 0.1))
        assert (
            board.biased.tolist() == board.on_srb2.tolist() == [n != "EMG" for n in tape.channels]
        )
    assert np.diff(samples_uv[-1]) == pytest.approx(10_000, abs=0.1)


def test_no_test_current_flows_in_an_emg_input():
    tape = cyton_tape(None, (*MONTAGE_8[:7], "EMG"), daisy=False)
    with Port(emulator.CytonEmulator(tape, daisy=False)) as port:
        assert tuple(measure_impedance(port.path, tape.channels)) == tuple(MONTAGE_8[:7])
