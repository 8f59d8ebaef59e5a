"""`volition run` and `volition replay`, in real processes."""

import contextlib
import hashlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from volition.errors import InputError
from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import MONTAGE_16, Patient
from volition.models.data.recording import simulate_recording
from volition.models.formats.read import read_recording
from volition.runtime.log.format import PREAMBLE, SessionLog, frame

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits and terminals")


@pytest.fixture(scope="module")
def run(volition, sim_bundle):
    def run(source, output, *options, bundle=sim_bundle, **more):
        return volition("run", bundle, "--source", source, "-o", output, "--json", *options, **more)

    return run


@pytest.fixture(scope="module")
def replay(volition):
    def replay(path, status=0):
        done = volition("replay", path, "--json", check=False)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout)

    return replay


@pytest.fixture(scope="module")
def session(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "a.session"
    figures = json.loads(run("sim:skill=1", path, "--fast", "--duration", 30).stdout)
    assert (figures["ticks"], figures["stop_reason"]) == (600, "duration")
    assert figures["stimulations"] > 0
    return path


@pytest.fixture
def start(sim_bundle, tmp_path):
    """Starts a paced run that writes a.session."""
    with contextlib.ExitStack() as stack:

        def start(stderr=subprocess.PIPE):
            words = ["run", sim_bundle, "--source", "sim", "-o", tmp_path / "a.session", "--json"]
            command = [sys.executable, "-m", "volition", *words]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def wait_for_ticks(process, path, ticks):
    while process.poll() is None:
        with contextlib.suppress(InputError):
            if sum(len(entry.decisions) for entry in SessionLog(path).entries()) >= ticks:
                return
        time.sleep(0.05)
    pytest.fail("the run ended by itself")


@contextlib.contextmanager
def terminal(columns):
    import termios

    screen, device = os.openpty()
    termios.tcsetwinsize(device, (24, columns))
    with open(screen, "rb", buffering=0) as reader, open(device, "wb") as writer:
        yield reader, writer


def test_a_session_replays(replay, session):
    figures = replay(session)
    assert (figures["identical"], figures["ticks"]) == (True, 600)


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupt_keeps_the_session(start, replay, tmp_path, name):
    process, path = start(), tmp_path / "a.session"
    wait_for_ticks(process, path, 5)
    process.send_signal(getattr(signal, name))
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    live, replayed = json.loads(output), replay(path)
    assert live["stop_reason"] == replayed["stop_reason"] == "interrupted"
    assert live["ticks"] == replayed["ticks"]


@posix
def test_sigkill_costs_at_most_the_last_second_on_the_status_line(start, replay, tmp_path):
    with terminal(50) as (screen, device):
        process, shown = start(stderr=device), ""
        device.close()
        while not re.search(r"0:0[4-9]  \w", shown):  # rounded, so from 3.5 s
            shown += screen.read(4096).decode()
        process.kill()
        process.wait()
    lines = shown.split("\r")[1:-1]
    assert {len(line) for line in lines} == {49}  # stdout is a pipe, and it still fits
    assert any(re.search(r"move \[[#.]{12}\]", line) for line in lines)
    figures = replay(tmp_path / "a.session")
    assert (figures["identical"], figures["stop_reason"]) == (True, "unfinished")
    assert figures["duration_s"] >= 2.5


@posix
def test_a_frozen_run_skips_what_it_missed(start, replay, tmp_path):
    process, path = start(), tmp_path / "a.session"
    wait_for_ticks(process, path, 2)
    process.send_signal(signal.SIGSTOP)
    time.sleep(2.5)  # longer than a board may be silent
    process.send_signal(signal.SIGCONT)
    wait_for_ticks(process, path, 50)
    process.terminate()
    output, errors = process.communicate()
    assert json.loads(output)["fault"] is None
    assert "latency timer" in errors
    assert replay(path)["missed_deadlines"] >= 40


@posix
@pytest.mark.parametrize("room_bytes", [-1000, 50_000], ids=["at the start", "later"])
def test_a_full_disk_stops_the_run_and_says_so(run, replay, sim_bundle, tmp_path, room_bytes):
    import resource

    path, limit = tmp_path / "a.session", sim_bundle.stat().st_size + room_bytes

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    done = run("sim", path, "--fast", check=False, preexec_fn=limit_files)
    assert done.returncode == 1
    assert "a.session: the disk is full" in done.stderr
    if room_bytes < 0:
        assert not path.exists()
    else:
        assert json.loads(done.stdout)["stop_reason"] == "fault"
        assert replay(path)["ticks"] > 20


@pytest.mark.parametrize("field", ["trigger", "pulses", "probabilities"])
def test_replay_finds_a_changed_decision(replay, session, tmp_path, field):
    log = SessionLog(session)
    entries = list(log.entries())
    at = next(i for i, entry in enumerate(entries) if entry.decisions[-1].trigger)
    (decision,) = entries[at].decisions
    value = {
        "trigger": None,
        "pulses": replace(decision.pulses, current_ma=9.0),
        "probabilities": tuple(each + 0.001 for each in decision.probabilities),
    }[field]
    entries[at] = replace(entries[at], decisions=(replace(decision, **{field: value}),))
    path = tmp_path / "changed.session"
    path.write_bytes(PREAMBLE + b"".join(map(frame, [log.header, *entries])))
    difference = replay(path, status=1)["difference"]
    assert (difference["tick"], difference["field"]) == (decision.tick, field)


def test_replay_reports_damage_and_what_came_before(replay, session, tmp_path):
    path = tmp_path / "a.session"
    path.write_bytes(flip(session.read_bytes(), -100_000))
    figures = replay(path, status=1)
    assert "damaged at byte" in figures["damage"]
    assert 400 < figures["ticks"] < 600


def test_a_session_plays_as_a_source(run, session, tmp_path):
    done = run(f"file:{session}", tmp_path / "b.session", "--fast")
    assert json.loads(done.stdout)["stop_reason"] == "end_of_recording"
    assert "trains play as ordinary EEG" in done.stderr
    first, second = read_recording(session), read_recording(tmp_path / "b.session")
    np.testing.assert_array_equal(first.samples_uv, second.samples_uv)
    assert (first.events, first.classes) == (second.events, second.classes)


def test_a_session_trains_with_no_classes(run, volition, tmp_path):
    # A clearer signal fires so soon that hardly an attempt lasts long enough to be judged.
    run("sim:skill=0.7", tmp_path / "a.session", "--fast", "--duration", 300)
    done = volition("train", tmp_path / "a.session", "-o", tmp_path / "m.vol", "--json")
    assert json.loads(done.stdout)["balanced_accuracy"] > 0.7


def test_brainflows_synthetic_board(run, replay, tmp_path):
    pytest.importorskip("brainflow")
    path = tmp_path / "a.session"
    run("brainflow:synthetic", path, "--electrodes", ",".join(MONTAGE_16), "--duration", 1)
    figures = replay(path)
    assert (figures["ticks"], figures["stop_reason"]) == (20, "duration")


def test_brainflows_playback_board(run, replay, tmp_path):
    shim = pytest.importorskip("brainflow").BoardShim
    layout, recording = shim.get_board_descr(-1), simulate_recording(Patient(), 2)
    rows = np.zeros((500, layout["num_rows"]))
    rows[:, layout["package_num_channel"]] = np.arange(500) % 256
    rows[:, layout["timestamp_channel"]] = 1e9 + np.arange(500) / 250
    rows[:, layout["eeg_channels"]] = recording.samples_uv[:, ::-1]
    np.savetxt(tmp_path / "board.csv", rows, "%.6f", "\t")
    source, path = f"brainflow:playback-synthetic:{tmp_path / 'board.csv'}", tmp_path / "a.session"
    run(source, path, "--electrodes", ",".join(MONTAGE_16[::-1]))
    figures = replay(path)
    assert (figures["ticks"], figures["stop_reason"]) == (40, "end_of_recording")
    logged = read_recording(path).with_channels(MONTAGE_16)
    np.testing.assert_allclose(logged.samples_uv, recording.samples_uv, atol=1e-3)


def flip(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def newer(data):
    content = data[:16] + b"\2" + data[17:-32]
    return content + hashlib.sha256(content).digest()


def assert_refused(done, message):
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert re.search(message, line)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: flip(data, 5000), "damaged"),
        (lambda data: data[:5000], "cut short"),
        (lambda data: b"", "not a Volition"),
        (newer, "format 2.*Upgrade"),
    ],
    ids=["damaged", "truncated", "empty", "newer"],
)
def test_bad_files_get_one_message(run, volition, sim_bundle, session, tmp_path, change, message):
    bundle, log, output = tmp_path / "bad.vol", tmp_path / "bad.session", tmp_path / "a.session"
    bundle.write_bytes(change(sim_bundle.read_bytes()))
    log.write_bytes(change(session.read_bytes()))
    assert_refused(run("sim", output, bundle=bundle, check=False), f"bad.vol: .*{message}")
    assert_refused(volition("replay", log, check=False), f"bad.session: .*{message}")
    assert not output.exists()


@pytest.mark.parametrize(
    ("channels", "rate_hz", "message"),
    [(MONTAGE_16[1:], 250, "Fz.*FC3, FC1"), (MONTAGE_16, 300, "300 Hz.*250 Hz.*125, 128")],
    ids=["channel", "rate"],
)
def test_a_source_that_does_not_fit_is_refused(run, tmp_path, channels, rate_hz, message):
    path = tmp_path / "rec.edf"
    path.write_bytes(edf_bytes(simulate_recording(Patient(), 2, channels, rate_hz)))
    assert_refused(run(f"file:{path}", tmp_path / "a.session", check=False), f"rec.edf.*{message}")
    assert list(tmp_path.iterdir()) == [path]


def test_nothing_falls_back_to_the_simulated_stimulator(run, tmp_path):
    assert_refused(run("sim", tmp_path / "a.session", "--stim", "gpio:17", check=False), "gpio:17")
    assert not list(tmp_path.iterdir())


def test_a_session_is_never_overwritten(run, session):
    before = session.read_bytes()
    assert_refused(run("sim", session, check=False), "already exists")
    assert session.read_bytes() == before
