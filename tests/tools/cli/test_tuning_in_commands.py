"""Tuning in from the command line, with a simulated patient: runs, reports and exports."""

import csv
import json
from dataclasses import replace

import pytest
from rigs.screen_rig import put

from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.recording import simulate_recording
from volition.models.formats.read import read_recording
from volition.runtime.device.status import status
from volition.tools.cli import main

OPENING = "[tune_in]\nrest_s = 20\ntrials = 40\n"


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        capsys.readouterr()
        assert main([*map(str, words), "--json"]) == status, capsys.readouterr()
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("protocol", ["self-paced", "wrist-erd"])
def test_practice_trials_are_labels_but_not_therapy(command, prescribe, tmp_path, protocol):
    signed = prescribe(extra=OPENING, protocol=protocol, trials_per_session=6)
    log, table = tmp_path / "a.session", tmp_path / "a.csv"
    ran = command("run", signed, "--source", "sim:skill=1,day=2", "--fast", "-o", log)
    assert (ran["tuning"]["fit"], ran["tuning"]["trials"]) == ("holds", 40)
    assert ran["trial_results"]["done"] == 0
    assert ran["stimulations"] >= 4
    assert command("replay", log)["tuning"] == command("inspect", log)["tuning"] == ran["tuning"]

    report = command("report", log, "-o", tmp_path / "a.html")
    (session,) = report["sessions"]
    assert (session["kind"], session["done"], session["spoiled_trials"] < 6) == ("therapy", 6, True)
    assert session["hits"]["of"] <= 12
    assert f"{ran['tuning']['threshold']:.2f} (trained" in (tmp_path / "a.html").read_text()

    command("export", log, "--to", "csv", "-o", table)
    rows = csv.DictReader(table.read_text("utf-8-sig").splitlines())
    practice = [each for each in rows if each["practice"] == "1"]
    assert len(practice) == 40
    assert not any(each["train_start_s"] for each in practice)
    events = [e for e in read_recording(log).events if e.onset_s < float(practice[-1]["end_s"])]
    assert [each.label for each in events] == [each["label"] for each in practice]


def test_a_model_that_fails_spends_no_dose_and_tells_the_therapist(
    command, prescribe, device, tmp_path
):
    put(device, signed := prescribe(extra=OPENING))
    run = ("run", signed, "--root", device.root, "--source", "sim:skill=0", "--fast", "-o")
    ran = command(*run, log := tmp_path / "a.session")
    assert (ran["tuning"]["fit"], ran["stimulations"]) == ("fails", 0)
    assert device.state().spent == ()
    assert status(device)["model_failure"]["calibrated"]
    assert "until tomorrow" in command(*run, tmp_path / "b.session", status=1)["error"]

    report = command("report", log, "-o", tmp_path / "a.html")
    (session,) = report["sessions"]
    assert (session["kind"], session["done"]) == ("calibration", session["prescribed"])
    assert report["adherence"]["sessions_done"] == 0
    advice = [(each["level"], each["action"]) for each in report["advice"]]
    assert advice[0] == ("urgent", "retrain")
    assert ("soon", "call") not in advice  # it is known why the dose was not given


def test_a_session_that_ends_in_its_opening_is_no_therapy(command, sim_bundle, tmp_path):
    run = ("run", sim_bundle, "--source", "sim", "--fast", "--tune-in-s", 30, "--duration", 20)
    ran = command(*run, "-o", log := tmp_path / "a.session")
    assert (ran["tuning"], ran["stimulations"]) == (None, 0)
    assert command("report", log, "-o", tmp_path / "a.html")["sessions"][0]["kind"] == "fitting"
    refused = command(*run, "--protocol", "rest", "-o", tmp_path / "b.session", status=2)
    assert "never stimulates" in refused["error"]


def test_tuning_in_on_a_file_undoes_a_change_of_gain(command, sim_bundle, tmp_path):
    for name, seconds in (("opening", 80), ("short", 15), ("main", 60)):
        eeg = simulate_recording(Patient(skill=1, day=1, offset_mv=0), seconds)
        halved = replace(eeg, samples_uv=eeg.samples_uv / 2)
        (tmp_path / f"{name}.edf").write_bytes(edf_bytes(halved))
    plain = ("evaluate", sim_bundle, tmp_path / "main.edf")
    before, tuned = command(*plain), command(*plain, "--tune-in", tmp_path / "opening.edf")
    assert (before["tuning"], before["time_held_back"] > 0.5) == (None, True)
    assert tuned["time_held_back"] < 0.1
    assert tuned["hit_rate"] > 0.5
    assert all(0.35 < gain < 0.7 for gain in tuned["tuning"]["gains"].values())
    decoded = command("decode", *plain[1:], "--tune-in", tmp_path / "opening.edf")
    assert (len(decoded["ticks"]), decoded["tuning"]) == (1200, tuned["tuning"])
    assert "too little" in command(*plain, "--tune-in", tmp_path / "short.edf", status=2)["error"]
