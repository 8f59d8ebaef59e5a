"""The public Python functions, against the commands that do the same work."""

import csv
import json
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import mne
import numpy as np
import pytest

import volition as vol
from volition.runtime.bundle.format import read_bundle
from volition.runtime.schema import pack
from volition.tools.cli import main

PAGE = Path(__file__).parents[2] / "docs/reference/python.md"
MOTOR = ["C3", "Cz", "C4"]


@pytest.fixture
def raw(sim_edf):
    return mne.io.read_raw_edf(sim_edf, verbose="error")


@pytest.fixture
def command(capsys):
    def run(*words):
        capsys.readouterr()
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_importing_is_light_and_every_public_name_is_on_the_page():
    assert python("import sys, volition; print('numpy' in sys.modules)").stdout == "False\n"
    for name in set(vol.__all__) - {"__version__"}:
        assert getattr(vol, name).__name__ == name
        assert name in PAGE.read_text(encoding="utf-8")
    assert not hasattr(vol, "read_bundle")


def test_the_plain_install_runs_a_model_and_names_the_extra_for_the_rest(sim_bundle, sim_edf):
    code = f"""
import sys
sys.modules.update(dict.fromkeys(["scipy", "mne", "sklearn", "matplotlib", "joblib", "onnx"]))
import volition
print(volition.load_model({str(sim_bundle)!r}).evaluate({str(sim_edf)!r}).hits > 0)
for function in (volition.train, volition.open_session):
    try:
        function("x")
    except volition.InputError as error:
        print("'train' extra" in str(error))
"""
    assert python(code).stdout.split() == ["True"] * 3


def test_paths_and_raws_give_the_commands_own_model(sim_edf, sim_bundle, raw, tmp_path, capfd):
    vol.train([str(sim_edf)], classes="rest,move").save(tmp_path / "m.vol")
    assert (tmp_path / "m.vol").read_bytes() == sim_bundle.read_bytes()
    # MNE keeps an event's time to the microsecond only, so the latency differs by less than that.
    vol.train(raw, classes="rest,move").save(tmp_path / "m.vol")
    ours, theirs = read_bundle(tmp_path / "m.vol"), read_bundle(sim_bundle)
    assert (ours.onnx, ours.seen, ours.trained_on) == (theirs.onnx, theirs.seen, theirs.trained_on)
    assert pack(ours.detector) == pack(theirs.detector)
    assert ours.validation.trials == theirs.validation.trials
    assert capfd.readouterr() == ("", "")
    assert not raw.preload


@pytest.mark.parametrize("dated", [True, False])
def test_a_cropped_raw_keeps_its_events_on_their_samples(sim_edf, raw, dated):
    whole = vol.read_recording(sim_edf)
    if not dated:
        raw.set_meas_date(None)
    cut = vol.read_recording(raw.crop(tmin=20).crop(tmin=10))
    np.testing.assert_allclose(cut.samples_uv, whole.samples_uv[30 * 250 :], atol=1e-3)
    expected = [
        (round(e.onset_s - 30, 3), e.label) for e in whole.events if e.onset_s + e.duration_s > 30
    ]
    assert [(round(e.onset_s, 3), e.label) for e in cut.events] == expected


def test_a_raw_with_a_stim_channel_other_channels_and_bads():
    values = np.random.default_rng(0).normal(0, 10e-6, (5, 2500))
    values[4] = 0
    values[4, 500:510], values[4, 1500:1510] = 1, 2
    kinds = ["eeg", "eeg", "eeg", "eog", "stim"]
    info = mne.create_info([*MOTOR, "Fp1", "codes"], 250, kinds)
    info["bads"] = ["Cz"]
    raw = mne.io.RawArray(values.copy(), info, first_samp=1000, verbose="error")
    raw.annotations.append(raw.first_time + 8, 1, "BAD_ACQ_SKIP")
    with pytest.warns(vol.VolitionWarning) as caught:
        found = vol.read_recording(raw)
    assert "left out Cz" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert found.channels == ("C3", "C4")
    assert [(each.onset_s, each.label) for each in found.events] == [(2, "1"), (6, "2")]
    np.testing.assert_allclose(found.samples_uv[:2000].T, values[[0, 2], :2000] * 1e6, rtol=1e-6)
    assert np.isnan(found.samples_uv[2000:2250]).all()
    np.testing.assert_array_equal(raw.get_data(), values)


def test_a_table_beside_a_raws_file_does_not_replace_its_annotations(sim_edf, tmp_path):
    path = Path(shutil.copy(sim_edf, tmp_path / "a.edf"))
    (tmp_path / "a_events.csv").write_text("onset,duration,label\n1,1,other\n")
    found = vol.read_recording(mne.io.read_raw_edf(path, verbose="error").crop(tmin=30))
    assert {each.label for each in found.events} == {"rest", "move"}


def test_decoding_and_evaluating_agree_with_the_commands(sim_bundle, sim_edf, command):
    model = vol.load_model(sim_bundle)
    assert model.decode(sim_edf).rows() == command("decode", sim_bundle, sim_edf)["ticks"]
    with pytest.warns(vol.VolitionWarning, match="trained on this"):
        score = model.evaluate([sim_edf])
    printed = command("evaluate", sim_bundle, sim_edf)
    assert (score.hits, score.hit_rate) == (printed["hits"], printed["hit_rate"])
    assert f"hits {score.hits} of {score.attempts}" in repr(score)


def test_a_session_opens_as_a_raw_and_the_exported_table(sim_bundle, command, tmp_path):
    log, table = tmp_path / "a.session", tmp_path / "a.csv"
    ran = command(
        "run", sim_bundle, "--source", "sim:skill=1", "--fast", "--duration", 60, "-o", log
    )
    command("export", log, "--to", "csv", "-o", table)
    session = vol.open_session(log)
    as_text = [{k: "" if v is None else str(v) for k, v in row.items()} for row in session.trials]
    assert as_text == list(csv.DictReader(table.read_text().splitlines())) != []
    labels = list(session.raw.annotations.description)
    assert labels.count("BAD_stimulation") == ran["stimulations"] > 0
    logged, back = vol.read_recording(log), vol.read_recording(session.raw)
    np.testing.assert_array_equal(back.samples_uv, logged.samples_uv)
    np.testing.assert_allclose(back.stimulated_s, logged.stimulated_s, atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"classes": None}, 'as in classes="rest=T0,move=T1+T2".'),
        ({"classes": {"rest": "T0"}}, "is not a string"),
        ({"channels": []}, "is not a list of names"),
        ({"channels": ["Oz"]}, "Oz"),
        ({"decoder": "svm"}, "there is no decoder 'svm'"),
        ({"seed": -1}, "seed=-1"),
        ({"bands": (8, 30)}, "like [(8, 13)"),
        ({"recordings": []}, "no recordings"),
        ({"recordings": [3]}, "type int"),
        ({"recordings": "absent.edf"}, "absent.edf: cannot be read"),
    ],
)
def test_bad_arguments_are_refused_in_pythons_words(sim_edf, arguments, words):
    with pytest.raises(vol.InputError, match=re.escape(words)) as caught:
        vol.train(**{"recordings": sim_edf, "classes": "rest,move"} | arguments)
    assert " --" not in str(caught.value)


def test_a_warning_that_explains_a_failure_is_not_lost(sim_edf, tmp_path, capsys):
    cut = tmp_path / "cut.edf"
    cut.write_bytes(sim_edf.read_bytes()[:200_001])
    with pytest.warns(vol.VolitionWarning, match="cut short"), pytest.raises(vol.InputError):
        vol.train(cut, "rest,move")
    assert main(["train", str(cut), "--classes", "rest,move", "-o", str(tmp_path / "m.vol")]) == 2
    assert "cut short" in capsys.readouterr().err


def test_saving_replaces_no_other_file(sim_bundle, prescribe):
    signed = prescribe()
    before = signed.read_bytes()
    with pytest.raises(vol.InputError, match="would be lost"):
        vol.load_model(signed).save(signed)
    assert signed.read_bytes() == before


def test_each_thread_hears_only_of_its_own_progress(sim_bundle, raw):
    model, both_begun = vol.load_model(sim_bundle), threading.Barrier(2, timeout=60)
    recordings = [vol.read_recording(raw.copy().crop(tmax=seconds)) for seconds in (10, 20)]
    heard = [[], []]

    def work(number):
        def listen(now):
            heard[number].append(now)
            if now.done == 1:
                both_begun.wait()

        model.decode(recordings[number], progress=listen)

    threads = [threading.Thread(target=work, args=(number,)) for number in (0, 1)]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert [{each.total for each in own} for own in heard] == [{10}, {20}]
    assert [(own[-1].done, own[-1].ended) for own in heard] == [(10, True), (20, True)]


@pytest.mark.filterwarnings("ignore::volition.VolitionWarning")
def test_the_pages_examples_run(data, sim_bundle, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (data / "eegmmidb" / "S042").glob("*.edf"):
        shutil.copy(path, tmp_path)
    command("run", sim_bundle, "--source", "sim", "--fast", "--duration", 60, "-o", "a.session")
    names = {}
    for block in re.findall(r"(?s)```python\n(.*?)```", PAGE.read_text(encoding="utf-8")):
        exec(block, names)
    assert names["model"].channels == tuple(MOTOR)
    assert names["score"].hit_rate > names["score"].false_trigger_rate
    assert names["fired_s"]
    assert names["latencies_s"]
