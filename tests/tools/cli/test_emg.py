"""A muscle, from recording a calibration to running, replaying and exporting a session."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest

import volition as api
from volition.errors import InputError, VolitionWarning
from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient, PatientTape
from volition.hw.stimulators.lease import Pulses
from volition.models.data.recording import Emg, simulate_recording
from volition.models.formats.read import read_recording
from volition.runtime.bundle.format import read_bundle
from volition.runtime.device.model_probe import probe
from volition.tools.cli import main

CAP = ("FC3", "C3", "Cz", "C4", "CP3")


def recorded(seconds=200, rate_hz=250, **patient):
    return simulate_recording(Patient(**{"skill": 1} | patient), seconds, (*CAP, "EMG"), rate_hz)


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        found = main([*map(str, words), "--json"])
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else json.loads(out)

    return run


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("emg") / "m.vol"
    path.with_suffix(".edf").write_bytes(edf_bytes(recorded(muscle=0.3)))
    words = [
        "train",
        path.with_suffix(".edf"),
        "--classes",
        "rest,move",
        "--emg",
        "emg",
        "-o",
        path,
    ]
    assert main(list(map(str, words))) == 0
    return path


def test_the_simulated_muscle_changes_no_eeg_and_takes_change_nothing():
    train = Pulses(train=1, channel=1, current_ma=20, pulse_width_us=200, frequency_hz=30)
    tapes = [
        PatientTape(Patient(tone=0.1), names, 250, lambda: train)
        for names in (CAP, ("EMG", *CAP), ("EMG", *CAP))
    ]
    plain, whole = (each.take(3000)[0] for each in tapes[:2])
    assert np.array_equal(plain, whole[:, 1:])
    assert np.array_equal(whole, np.concatenate([tapes[2].take(30)[0] for _ in range(100)]))
    assert np.ptp(whole[:, 0]) > 10_000


@pytest.mark.parametrize("rate_hz", [125, 250])
@pytest.mark.parametrize("muscle", [1, 0.05])
def test_a_strong_muscle_and_a_flicker_both_serve_on_another_day(muscle, rate_hz):
    model = api.train(recorded(rate_hz=rate_hz, muscle=muscle), "rest,move", emg="EMG")
    assert model.fit_for_therapy
    assert model.channels == CAP
    found = model.evaluate(recorded(100, rate_hz, day=1, muscle=muscle))
    assert found.hit_rate >= 0.8
    assert found.false_periods == 0


@pytest.mark.parametrize(
    ("lacks", "why"), [("muscle", "shows an onset in only 0"), ("skill", "accuracy")]
)
def test_the_muscle_and_the_eeg_must_each_earn_their_use(lacks, why):
    model = api.train(recorded(**{lacks: 0}), "rest,move", emg="EMG")
    assert not model.fit_for_therapy
    assert why in " ".join(model.validation.reasons)


def test_the_gate_is_set_and_scored_against_spasms_in_long_rest():
    spasms = replace(recorded(120, 125, day=1, skill=0), events=())  # twelve bursts, and no intent
    model = api.train(recorded(rate_hz=125), "rest,move", emg="EMG", rest=[spasms])
    assert model.validation.long_rest.minutes == pytest.approx(2, abs=0.1)
    assert model.validation.long_rest.false_triggers <= 3
    assert model.validation.hit_rate >= 0.8


def test_what_cannot_be_trained_is_refused():
    with pytest.raises(InputError, match=r"no EMG channel 'C3'\. Found: EMG"):
        api.train(recorded(20), "rest,move", emg="C3")
    with pytest.raises(InputError, match="has no channel EMG"):
        api.train(recorded(20), "rest,move", channels=["C3", "EMG"])
    with pytest.raises(InputError, match="only one movement"):
        api.train(recorded(30, attempts=("left", "right")), "rest,left,right", emg="EMG")


def test_a_faster_emg_is_averaged_without_looking_ahead():
    fast = Emg("TA", 1000, np.arange(13, dtype=np.float32))
    assert np.array_equal(fast.at_rate(250, 5), [0, 2.5, 6.5, 10.5, np.nan], equal_nan=True)
    assert replace(recorded(1), emg=(fast,)).as_inputs().channels[-1] == "EMG TA"


def test_a_session_runs_replays_and_exports_its_muscle(model, command, tmp_path):
    log = tmp_path / "a.session"
    source = "sim:skill=1,muscle=0.3"
    figures = command(
        "run", model, "--source", source, "--fast", "--duration", 70, "--tune-in-s", 10, "-o", log
    )
    assert 3 <= figures["stimulations"] <= 6
    command("replay", log)
    logged = read_recording(log)
    assert (logged.channels, [each.name for each in logged.emg]) == (CAP, ["EMG"])
    for form, name in (("edf", "a.edf"), ("eeglab", "a.set")):
        command("export", log, "--to", form, "-o", tmp_path / name)
        back = read_recording(tmp_path / name)
        assert back.channels == CAP
        assert back.emg[0].samples_uv == pytest.approx(logged.emg[0].samples_uv, abs=1)
    raw = api.open_session(log).raw
    assert raw.ch_names[mne.pick_types(raw.info, emg=True)[0]] == "EMG"


@pytest.mark.parametrize(
    "patient", ["muscle=0", "muscle=0,tone=0.3", "dead=EMG", "skill=0,muscle=0"]
)
def test_no_flicker_gives_no_train(model, command, tmp_path, patient):
    options = "--fast", "--duration", 40, "-o", tmp_path / "a.session"
    assert not command("run", model, "--source", f"sim:{patient}", *options)["stimulations"]


def test_a_source_without_the_muscle_is_refused(model, command, tmp_path):
    bare = tmp_path / "bare.edf"
    bare.write_bytes(edf_bytes(replace(recorded(20), emg=())))
    for words in (
        ("decode", model, bare),
        ("evaluate", model, bare),
        ("run", model, "--source", f"file:{bare}", "--fast", "-o", tmp_path / "a.session"),
    ):
        assert "needs that muscle's lead" in command(*words, status=InputError.exit_status)


def test_a_device_needs_the_input_and_can_probe_the_model(model, prescribe, device, command):
    signed = prescribe(model)
    command("setup", "--root", device.root, "--electrodes", ",".join((*CAP, "-", "-", "-")))
    assert main(["install", str(signed), "--root", str(device.root)]) != 0
    assert probe(model.read_bytes()) > 0


def test_training_on_therapy_does_not_lower_the_bar(model):
    recording = recorded(day=1, muscle=0.3)
    moves = [each for each in recording.events if each.label == "move"]
    cut = replace(
        recording,
        events=tuple(replace(e, duration_s=2.05) if e in moves else e for e in recording.events),
        stimulated_s=tuple((each.onset_s + 2, each.onset_s + 4) for each in moves),
        emg=recorded(day=1, muscle=0.1).emg,
    )
    new = model.with_name("new.vol")
    with pytest.warns(VolitionWarning):
        api.train(cut, "rest,move", prior=model).save(new)
    before, after = (read_bundle(each).detector.muscle for each in (model, new))
    assert (after.rise_uv, after.most_uv) == (before.rise_uv, before.most_uv)


def test_a_calibration_logs_the_muscle_for_training_and_coherence(model, command, tmp_path):
    log, new = tmp_path / "c.session", tmp_path / "new.vol"
    source = "sim:skill=1,muscle=0.3,tone=0.1"  # which the EEG's checks would take for a fault
    command(
        "record",
        "--source",
        source,
        "--protocol",
        "wrist-erd",
        "--attempts",
        20,
        "--fast",
        "-o",
        log,
    )
    command("replay", log)
    assert command("train", log, "--from", model, "-o", new)["muscle"]["floor_uv"] > 10
    assert read_bundle(new).detector.inputs == (*CAP, "EMG")
    assert "coherence_chance_limit" in json.dumps(command("biomarkers", log))
