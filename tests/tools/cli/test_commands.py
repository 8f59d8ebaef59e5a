"""Training, decoding, evaluating and inspecting, as a user types them."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import MONTAGE_16, Patient
from volition.hw.sources.base import Event
from volition.models.data.recording import simulate_recording
from volition.models.formats.read import read_recording
from volition.runtime.bundle.format import Check, read_bundle
from volition.tools.describe.models_and_sessions import bundle_text


def save(path, recording):
    path.write_bytes(edf_bytes(recording))
    return path


@pytest.fixture(scope="module")
def next_day(tmp_path_factory):
    recording = replace(simulate_recording(Patient(day=1, skill=1), 60), gaps_s=(31.02,))
    return save(tmp_path_factory.mktemp("next") / "next day.edf", recording)


def test_train_run_and_replay_on_real_eeg(volition, data, tmp_path):
    first, second, third = (data / f"eegmmidb/S042/S042R{run}.edf" for run in ("03", "07", "11"))
    options = ["--classes", "rest=T0,move=T1+T2", "--channels", ",".join(MONTAGE_16).lower()]
    done = volition("train", first, second, *options, "-o", "m.vol", "--json", cwd=tmp_path)
    figures = json.loads(done.stdout)
    assert figures["fit_for_therapy"]
    assert figures["channels"] == list(MONTAGE_16)
    assert {"balanced_accuracy", "p_value", "hit_rate", "median_latency_s"} <= figures.keys()
    options = ["--source", f"file:{third}", "--fast", "-o", "a.session", "--json"]
    assert json.loads(volition("run", "m.vol", *options, cwd=tmp_path).stdout)["stimulations"] > 5
    assert json.loads(volition("replay", "a.session", "--json", cwd=tmp_path).stdout)["identical"]


def test_the_same_input_gives_the_same_bundle(volition, sim_edf, sim_bundle, tmp_path):
    volition("train", sim_edf, "--classes", "rest,move", "-o", tmp_path / "again.vol")
    assert (tmp_path / "again.vol").read_bytes() == sim_bundle.read_bytes()


def test_decode_ignores_chunks_and_events(volition, sim_bundle, next_day, tmp_path):
    bare = save(tmp_path / "bare.edf", replace(read_recording(next_day), events=()))
    first = volition("decode", sim_bundle, bare).stdout
    assert volition("decode", sim_bundle, bare, "--chunk", 7).stdout == first
    again = save(tmp_path / "again.edf", read_recording(next_day))
    assert volition("decode", sim_bundle, again, "--chunk", 10**6).stdout == first
    rows = list(csv.DictReader(io.StringIO(first)))
    assert list(rows[0]) == ["time_s", "rest", "move", "trigger"]
    assert [float(row["time_s"]) for row in rows] == pytest.approx(np.arange(1, 1201) / 20)
    silent_s = [float(row["time_s"]) for row in rows if not row["move"]]
    assert {1.45, 31.05, 32.5} <= set(silent_s)  # warming up, and refilling after the gap
    assert len(silent_s) < 0.1 * len(rows)


def test_evaluate_scores_the_output_of_decode(volition, sim_bundle, next_day):
    ticks = json.loads(volition("decode", sim_bundle, next_day, "--json").stdout)["ticks"]
    fired_s = np.array([tick["time_s"] for tick in ticks if tick["trigger"]])
    events = json.loads(volition("inspect", next_day, "--json").stdout)["events"]
    delays_s = [
        [t for t in fired_s - event["onset_s"] if 0 <= t < event["duration_s"]]
        for event in events
        if event["label"] == "move" and event["onset_s"] <= 58
    ]
    figures = json.loads(volition("evaluate", sim_bundle, next_day, "--json").stdout)
    assert figures["hit_rate"] == np.mean([bool(each) for each in delays_s]) > 0
    assert figures["median_latency_s"] == pytest.approx(np.median([d[0] for d in delays_s if d]))


def test_evaluate_says_when_the_model_has_seen_the_recording(volition, sim_bundle, sim_edf):
    assert "was trained on this" in volition("evaluate", sim_bundle, sim_edf).stderr


def test_an_unfit_model_is_written_and_marked(volition, tmp_path):
    edf = save(tmp_path / "none.edf", simulate_recording(Patient(skill=0), 150, ("C3", "C4"), 125))
    done = volition("train", edf, "--classes", "rest,move", "-o", tmp_path / "m.vol")
    assert "Not fit for therapy" in done.stdout
    assert not json.loads(volition("inspect", tmp_path / "m.vol", "--json").stdout)[
        "fit_for_therapy"
    ]


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("short.edf --classes rest,move --channels C3,Oz", ["no channel Oz", "Found: C3, C4"]),
        ("short.edf --classes rest,move=T1", ["'T1'", "'move' (3)"]),
        ("short.edf --classes rest,move", ["too few", "3 move"]),
        ("short.edf", ["--classes", "rest, move"]),
        ("short.edf short.edf --classes rest,move", ["same EEG"]),
        ("short.edf --classes rest,move --channels C3,c3.", ["C3 more than once"]),
        ("slow.edf --classes rest,move", ["slow.edf", "50 Hz"]),
        ("absent.edf --classes rest,move", ["absent.edf", "cannot be read"]),
        ("short.edf --classes rest,move -o short.edf", ["would be lost"]),
        ("short.edf --classes rest,move -o none/m.vol", ["no folder"]),
        ("short.edf --classes rest,move --max-false-rate 10", ["0.01 to 0.5"]),
    ],
)
def test_bad_input_gives_one_message_and_changes_nothing(volition, tmp_path, arguments, told):
    short = simulate_recording(Patient(), 32, ("C3", "C4"), 125)
    save(tmp_path / "short.edf", short)
    save(tmp_path / "slow.edf", replace(short, rate_hz=50))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = volition("train", "-o", "m.vol", *arguments.split(), "--json", cwd=tmp_path, check=False)
    [message] = done.stderr.splitlines()
    assert done.returncode == 2
    assert all(words in message for words in told), message
    assert json.loads(done.stdout)["error"] in message
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_inspect_describes_a_recording_and_warns_of_what_train_would_refuse(volition, tmp_path):
    recording = simulate_recording(Patient(), 10, ("C3", "C4"), 125)
    recording.samples_uv[:, 1] = 7
    edf = save(tmp_path / "a.edf", replace(recording, events=(Event(1.0, 2.5, "go\x9b"),)))
    figures = json.loads(volition("inspect", edf, "--json").stdout)
    assert (figures["rate_hz"], figures["samples"], figures["channels"]) == (
        125,
        1250,
        ["C3", "C4"],
    )
    assert figures["std_uv"] == pytest.approx([recording.samples_uv[:, 0].std(), 0], abs=0.01)
    assert figures["events"] == [{"onset_s": 1.0, "duration_s": 2.5, "label": "go\x9b"}]
    done = volition("inspect", edf)
    assert "flat: C4" in done.stderr
    assert "at least 5 trials" in done.stderr
    assert "\x9b" not in done.stdout


def test_the_demo_tells_the_whole_story(volition):
    figures = json.loads(volition("demo", "--fast", "--json").stdout)
    assert figures["simulated"]
    assert figures["session"]["tuning"]["gains"]
    assert figures["model"]["fit_for_therapy"]
    assert figures["therapy"]["hits"] > figures["therapy"]["false_periods"]


def test_the_verdict_names_a_check_that_warns(sim_bundle):
    bundle = read_bundle(sim_bundle)
    checks = (Check("eyes", True, "it may rest on blinks"), Check("muscle", False, "looked"))
    doubted = replace(bundle, grounds=replace(bundle.grounds, checks=checks))
    assert "\nFit for therapy, but the eyes check warns:\n  - it may rest" in bundle_text(doubted)
    clear = replace(bundle, grounds=replace(bundle.grounds, checks=checks[1:]))
    assert bundle_text(clear).endswith("\nFit for therapy.")
