"""The motor-score estimate finds a relation that is there, and none that is not."""

import json
from dataclasses import replace

import edfio
import numpy as np
import pytest

from volition.errors import InputError
from volition.hw.simulation.patient import MONTAGE_16
from volition.models.biomarkers.connectivity import mirrored, resting_connectivity
from volition.models.data.classes import parse_classes
from volition.models.formats.read import read_recording
from volition.models.motor_score import estimator as motor_score
from volition.models.motor_score import pls
from volition.models.motor_score.estimator import read_estimator, write_estimator
from volition.tools.cli import main
from volition.tools.operations.motor_score import load_resting
from volition.tools.operations.recordings import RecordingFile
from volition.tools.study.score_table import read_scores

CHANNELS = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
SCORES = np.linspace(8, 63, 12)


def write_rest(path, score, side, seed):
    """Two electrodes over the affected hemisphere share lagged alpha, for longer if it is well."""
    times = np.arange(40 * 125) / 125
    samples = np.random.default_rng(seed).normal(0, 5, (len(CHANNELS), len(times)))
    for name, lag in (("FC3", 0), ("CP3", 1.5)):
        wave = 15 * np.cos(2 * np.pi * 11 * times - lag) * (times < 40 * score / 66)
        samples[CHANNELS.index(mirrored(name) if side == "left" else name)] += wave
    signals = [
        edfio.EdfSignal(each, 125, label=name, physical_dimension="uV")
        for name, each in zip(CHANNELS, samples, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clinic")
    lines = ["patient,recording,affected_side,score"]
    for at, score in enumerate(SCORES):
        side = ("left", "right")[at % 2]
        write_rest(folder / f"é{at}.edf", score, side, at)
        lines.append(f"Müller{at},é{at}.edf,{side},{score:.1f}")
    (folder / "scores.csv").write_text("\n".join(lines), encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def fitted(clinic):
    path = clinic / "clinic.json"
    words = ["motor-score", "fit", clinic / "scores.csv", "--permutations", 99, "-o", path]
    assert main(list(map(str, words))) == 0
    return path


def test_a_planted_relation_is_found_and_estimated(fitted, tmp_path, volition):
    assert "ller" not in fitted.read_text()
    assert ".edf" not in fitted.read_text()
    new = [write_rest(tmp_path / f"{score}.edf", score, "left", 99) for score in (20, 50)]
    done = volition("motor-score", "apply", fitted, *new, "--affected-side", "left", "--json")
    found = json.loads(done.stdout)
    assert found["significant"]
    assert "research" in found["caution"]
    assert [each["score"] for each in found["estimates"]] == pytest.approx([20, 50], abs=5)
    estimator = read_estimator(fitted)
    assert estimator.validation.error_points < 5 < 15 < estimator.validation.guess_error_points
    assert abs(motor_score.estimate(estimator, read_recording(new[1]), "right").score - 50) > 5


def test_random_scores_look_good_only_if_connections_are_chosen_outside(data):
    classes = parse_classes("rest=T0,move=T1+T2")
    recordings = map(read_recording, sorted(data.glob("eegmmidb/S*/*R03.edf")))
    found = [resting_connectivity(e.with_channels(MONTAGE_16), classes).mean for e in recordings]
    values = np.reshape(found, (16, 75, 120))
    honest, flattering = [], []
    for scores in np.random.default_rng(0).uniform(0, 66, (5, 16)):
        honest.append(pls.cross_validate(values, scores, 19, 0))
        (line,) = pls.fit_lines(values, scores[None], 0)
        chosen, estimates = values[:, line.candidate, line.pairs], []
        for out in range(16):
            weights, intercept = pls.regress(np.delete(chosen, out, 0), np.delete(scores, out))
            estimates.append(chosen[out] @ weights + intercept)
        flattering.append(pls.r_squared(np.array(estimates), scores))
    assert sum(each.p_value <= 0.05 for each in honest) <= 1
    assert np.median([each.r_squared for each in honest]) < 0 < 0.3 < np.median(flattering)


def test_the_regression_is_scikit_learns():
    from sklearn.cross_decomposition import PLSRegression

    values = np.random.default_rng(0).normal(3, [1, 2, 5], (12, 3))
    weights, intercept = pls.regress(values, SCORES)
    theirs = PLSRegression(1).fit(values, SCORES).predict(values)
    assert values @ weights + intercept == pytest.approx(theirs.ravel())


def test_a_patients_own_score_never_shapes_their_estimate():
    values = np.random.default_rng(0).normal(size=(12, 6, 28))
    values[:, 2, :4] += SCORES[:, None] / 5
    changed = np.where(np.arange(12) == 3, 66, SCORES)
    one, other = (pls.cross_validate(values, each, 1, 0).folds for each in (SCORES, changed))
    assert (one[3].candidate, len(one[3].pairs) >= 4) == (2, True)
    assert one[3].predict(values[3]) == other[3].predict(values[3])
    assert one[4].predict(values[4]) != other[4].predict(values[4])


def test_repeated_visits_are_not_new_patients():
    values = np.random.default_rng(0).normal(size=(12, 75, 28))
    once = [motor_score.Example(str(at), SCORES[at], each) for at, each in enumerate(values)]
    one, other = (motor_score.fit(each, CHANNELS, permutations=19) for each in (once, once * 2))
    assert other.validation.recordings == 24
    assert other.validation.r_squared == pytest.approx(one.validation.r_squared)
    assert not other.significant


def test_an_estimator_that_is_not_significant_says_so(fitted, clinic, tmp_path, capsys):
    good, path = read_estimator(fitted), tmp_path / "poor.json"
    write_estimator(path, replace(good, validation=replace(good.validation, p_value=0.2)))
    assert "NOT SIGNIFICANT" in path.read_text()
    words = ["motor-score", "apply", str(path), str(clinic / "é0.edf"), "--affected-side", "left"]
    for extra in ([], ["--json"]):
        assert main(words + extra) == 0
        assert "NOT SIGNIFICANT" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "other"}, "not a motor-score estimator"),
        ({"version": 2}, "version is 2"),
        ({"intercept": float("nan")}, "finite"),
        ({"intercept": 10**400}, "damaged"),
        ({"channels": ["C3"] * 8}, "different 10-10"),
        ({"frequency_hz": 10}, "wavelet"),
        ({"connections": [{"first": "C3", "second": "O1", "weight": 1}]}, "join two"),
        ({"validation": None}, "validation"),
    ],
)
def test_a_damaged_estimator_is_refused(fitted, tmp_path, change, cause):
    (tmp_path / "e.json").write_text(json.dumps(json.loads(fitted.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        read_estimator(tmp_path / "e.json")


def test_a_dead_electrode_is_named_as_worn(fitted, clinic):
    recording = read_recording(clinic / "é0.edf")
    samples = recording.samples_uv * (np.array(recording.channels) != "C3")
    estimator = read_estimator(fitted)
    with pytest.raises(InputError, match="needs C3,"):
        motor_score.estimate(estimator, replace(recording, samples_uv=samples), "left")
    with pytest.raises(InputError, match="left or right"):
        motor_score.estimate(estimator, recording, "both")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_as_a_spreadsheet_saves_it(clinic, encoding):
    text = (clinic / "scores.csv").read_text(encoding="utf-8")
    text = text.replace(",", ";").replace(".0", ",0").replace("left", "L.").replace("_s", " S")
    (clinic / "saved.csv").write_bytes(f"Ward 3;;;\r\n\r\n{text}\r\n;;;".encode(encoding))
    assert read_scores(clinic / "saved.csv", []) == read_scores(clinic / "scores.csv", [])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("new,é0.edf,left,30", "the same EEG"),
        ("new,none.edf,left,30", "line 14: there is no file"),
        ("new,é0.edf,both,30", "left or right"),
        ("müller0,é0.edf,right,30", "the other side"),
        ("new,é0.edf,left,n/a", "score is missing"),
    ],
)
def test_a_bad_row_is_refused(clinic, tmp_path, capsys, row, cause):
    (clinic / "bad.csv").write_bytes((clinic / "scores.csv").read_bytes() + f"\n{row}".encode())
    assert main(["motor-score", "fit", str(clinic / "bad.csv"), "-o", str(tmp_path / "e")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "e").exists()


@pytest.mark.parametrize(
    ("channels", "cause"), [("C3,Cz,C4", "names 3 electrodes"), ("C3,EMG1", "not a 10-10 name")]
)
def test_bad_channels_are_not_blamed_on_a_recording(clinic, tmp_path, capsys, channels, cause):
    words = ["motor-score", "fit", clinic / "scores.csv", "--channels", channels]
    assert main([*map(str, words), "-o", str(tmp_path / "e")]) == 2
    assert cause in capsys.readouterr().err


def test_a_task_recording_brings_a_warning(clinic, tmp_path):
    warnings = []
    load_resting(RecordingFile(clinic / "é0.edf"), warnings)
    assert not warnings
    task = edfio.read_edf(clinic / "é0.edf")
    cues = [edfio.EdfAnnotation(at, 4, "move") for at in (4, 12)]
    edfio.Edf(task.signals, annotations=cues).write(tmp_path / "task.edf")
    load_resting(RecordingFile(tmp_path / "task.edf"), warnings)
    assert "all of it is measured as rest" in warnings[0]
