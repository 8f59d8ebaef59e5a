import csv
import io
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest
from lsl_namespace import _enter

from volition.exporters.session import bids
from volition.exporters.session.contents import measure_mains_hz
from volition.exporters.session.edf import edf_bytes
from volition.hw.joint import Joint
from volition.hw.simulation.patient import Patient
from volition.models.data.recording import Recording, simulate_recording
from volition.models.formats.read import read_recording
from volition.runtime.core.decision import Notice
from volition.runtime.log.format import PREAMBLE, SessionLog, frame
from volition.tools.cli import main
from volition.tools.spreadsheet import csv_text


@pytest.fixture(scope="module")
def session(sim_bundle, tmp_path_factory):
    """Cued therapy, into which a gap and a joint are written."""
    path = tmp_path_factory.mktemp("my sessions") / "a b.session"
    run = ["run", str(sim_bundle), "--source", "sim:skill=1", "--protocol", "wrist-erd", "--fast"]
    assert main([*run, "--seed", "1", "--duration", "50.25", "-o", str(path)]) == 0
    entries = [replace(each, joint=Joint(30.0, 0.0)) for each in SessionLog(path).entries()]
    entries[9] = replace(entries[9], notices=(Notice.GAP,))
    return rewritten(path, path, entries)


def rewritten(session, path, entries=None, **header):
    log = SessionLog(session)
    records = [replace(log.header, **header), *(log.entries() if entries is None else entries)]
    path.write_bytes(PREAMBLE + b"".join(map(frame, records)))
    return path


@pytest.fixture
def export(capsys):
    def run(session, form, output, *more, status=0):
        capsys.readouterr()
        words = ["export", session, "--to", form, "-o", output, "--json", *more]
        done, said = main(list(map(str, words))), capsys.readouterr()
        assert done == status, said.err
        return json.loads(said.out), said.err

    return run


def files(folder):
    return {each: each.is_file() and each.read_bytes() for each in folder.rglob("*")}


@pytest.mark.parametrize(("form", "name"), [("edf", "a.edf"), ("eeglab", "a.set"), ("bids", "a b")])
def test_mne_finds_the_same_samples_and_events(session, export, tmp_path, form, name):
    figures, _ = export(session, form, tmp_path / name)
    if form == "bids":
        (path,) = mne_bids.find_matching_paths(tmp_path / name, extensions=".set")
        raw = mne_bids.read_raw_bids(path, verbose="error")
        assert raw.info["line_freq"] == 50
    else:
        raw = mne.io.read_raw(tmp_path / name, verbose="error")
    recording = read_recording(session)
    assert (raw.ch_names[:-1], raw.info["sfreq"]) == (list(recording.channels), 250)
    error_uv = max(figures["step_uv"].values()) * 0.501 if form == "edf" else 1e-6
    np.testing.assert_allclose(raw.get_data()[:-1].T * 1e6, recording.samples_uv, 0, error_uv)
    np.testing.assert_allclose(raw.get_data()[-1] * (1 if form == "edf" else 1e6), 30, 1e-4)

    def onsets(start):
        return [a["onset"] for a in raw.annotations if a["description"].startswith(start)]

    decisions = [each for entry in SessionLog(session).entries() for each in entry.decisions]
    trains_s = [start_s for start_s, _ in recording.stimulated_s]
    for start, times_s in {
        "move": [each.onset_s for each in recording.events if each.label == "move"],
        "trigger/": [each.time_s for each in decisions if each.trigger],
        "stimulation/ch1/": trains_s,
        "BAD_stimulation": trains_s,
        "BAD_gap": recording.gaps_s,
    }.items():
        assert times_s
        assert onsets(start) == pytest.approx(times_s, abs=1e-5)
    kept = raw.get_data(reject_by_annotation="nan", verbose="error")[0]
    assert np.isnan(kept[[round(t * 250) + 1 for t in (*trains_s, *recording.gaps_s)]]).all()


def test_training_finds_the_sessions_trains_and_gaps_in_the_edf(session, export, tmp_path):
    export(session, "edf", tmp_path / "a.edf")
    found, logged = read_recording(tmp_path / "a.edf"), read_recording(session)
    assert (found.channels, found.warnings) == (logged.channels, ())
    assert found.gaps_s == pytest.approx(logged.gaps_s)
    np.testing.assert_allclose(found.stimulated_s, logged.stimulated_s)


@pytest.mark.parametrize("rate_hz", [125, 160, 250, 256])
def test_edf_keeps_any_length(rate_hz, tmp_path):
    for samples in (*range(1, 40), *range(1000, 1030)):
        ramp = np.arange(samples, dtype=np.float32)[:, None]
        (tmp_path / "a.edf").write_bytes(edf_bytes(Recording("a", rate_hz, ("Cz",), ramp)))
        found = read_recording(tmp_path / "a.edf")
        assert (found.rate_hz, found.gaps_s) == (rate_hz, ())
        np.testing.assert_allclose(found.samples_uv, ramp, atol=0.01)


def test_a_railed_channel_is_warned_of_and_lost_samples_are_gaps(session, export, tmp_path):
    entries = list(SessionLog(session).entries())
    for at, value in ((3, 187_500), (20, np.nan)):
        samples_uv = entries[at].samples_uv.copy()
        samples_uv[:, 0] = value
        entries[at] = replace(entries[at], samples_uv=samples_uv)
    railed = rewritten(session, tmp_path / "r.session", entries)
    figures, said = export(railed, "edf", tmp_path / "a.edf")
    first, second = figures["channels"][:2]
    assert f"{first} {figures['step_uv'][first]:.2g} µV. --to eeglab" in said
    assert f"{second} " not in said
    lost_s = sum(len(each.samples_uv) for each in entries[:20]) / 250
    assert lost_s in read_recording(tmp_path / "a.edf").gaps_s


def test_sessions_share_a_root_that_the_validator_accepts(session, export, tmp_path):
    root = tmp_path / "my study"
    for number, patient in enumerate(["p-017", "p017", "Zoë", "p-017"]):
        before = files(root)
        path = rewritten(session, tmp_path / "s", patient=patient, software=str(number))
        assert export(path, "bids", root)[0]["added"]
        after = files(root)
        assert all(after[k] == v or after[k].startswith(v) for k, v in before.items())
    assert not export(path, "bids", root)[0]["added"]
    assert files(root) == after
    assert (len(list(root.glob("sub-*"))), len(list(root.rglob("*.set")))) == (3, 4)
    if not _enter():
        pytest.skip("the validator may reach out, and no network namespace can be made")
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run([*_enter(), validator, root], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_labels_differ_whatever_the_case():
    codes = ["p-017", "p_017", "p017", "P017", "Zoë", "Zoe", "李", "王", "a" * 63, "a" * 64]
    labels = {bids.subject_label(code).lower() for code in codes}
    assert len(labels) == len(codes)
    assert all(label.isascii() and label.isalnum() for label in labels)


@pytest.mark.parametrize(("mains_hz", "artefact"), [(50, 1), (60, 1), (50, 0)])
def test_mains_is_measured_or_unknown(mains_hz, artefact):
    recording = simulate_recording(Patient(mains_hz=mains_hz, artefact=artefact), 20)
    assert measure_mains_hz(recording) == (mains_hz if artefact else None)


def test_the_table_has_each_trial_with_its_dose(session, export, tmp_path):
    export(session, "csv", tmp_path / "a.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text())))
    ended = [d.ended for e in SessionLog(session).entries() for d in e.decisions if d.ended]
    assert [(r["label"], r["result"]) for r in rows] == [(e.label, e.result) for e in ended]
    assert any(float(row["train_peak_ma"] or 0) > 0 for row in rows)


def test_a_gated_train_is_exported_with_no_strength(session, export, tmp_path):
    gated = rewritten(session, tmp_path / "g.session", stimulator="relay:/dev/x")
    export(gated, "csv", tmp_path / "a.csv")
    rows = csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text()))
    strength = ("peak_ma", "pulse_width_us", "frequency_hz", "charge_mc")
    assert {row[f"train_{key}"] for row in rows if row["train_start_s"] for key in strength} == {""}
    export(gated, "edf", tmp_path / "a.edf")
    labels = {event.label for event in read_recording(tmp_path / "a.edf").events}
    assert {each for each in labels if "stimulation" in each} == {"stimulation/ch1/gate"}


def test_text_stays_text_and_numbers_stay_numbers():
    row = [-1.5, "-2", None, np.nan, "=1+1", "-2+3", " @a", "a;=1", 'x,"y"\nz']
    assert list(csv.reader(io.StringIO(csv_text(["+a"], [row])))) == [
        ["'+a"],
        ["-1.5", "-2", "", "", "'=1+1", "'-2+3", "' @a", "a;'=1", 'x,"y"\nz'],
    ]


def test_a_blinded_session_warns_and_keeps_its_allocation_out(session, export, tmp_path):
    blinded = rewritten(session, tmp_path / "b.session", allocation=b"sealed group")
    assert "could work it out" in export(blinded, "edf", tmp_path / "a.edf")[1]
    assert "blinded" not in export(session, "edf", tmp_path / "b.edf")[1]
    assert (tmp_path / "a.edf").read_bytes() == (tmp_path / "b.edf").read_bytes()


@pytest.mark.parametrize("form", ["edf", "eeglab", "bids", "csv"])
def test_broken_sessions_and_other_files(session, export, tmp_path, form):
    empty = rewritten(session, tmp_path / "empty", [])
    (tmp_path / "theirs").write_bytes(b"0       X X X X".ljust(88) + b"Startdate 12-AUG-2009")
    before = files(tmp_path)
    assert "no samples" in export(empty, form, tmp_path / "out", status=2)[1]
    for taken in (tmp_path / "theirs", empty, tmp_path):
        export(session, form, taken, status=2)
    assert files(tmp_path) == before
    start = rewritten(session, tmp_path / "start", list(SessionLog(session).entries())[:5])
    assert "interrupted" in export(start, form, tmp_path / "out")[1]
    start.write_bytes(start.read_bytes() + b"not a record at all")
    assert "damaged at byte" in export(start, form, tmp_path / "out")[1]


def test_a_failed_addition_leaves_the_root_as_it_was(session, export, tmp_path, monkeypatch):
    export(session, "bids", tmp_path, "--subject", "a")
    before = files(tmp_path)

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(bids, "write_atomically", full)
    export(session, "bids", tmp_path, "--subject", "b", status=1)
    assert files(tmp_path) == before
