"""`volition biomarkers`, on the simulated patient."""

import csv
import io
import json
from dataclasses import replace

import pytest
from sim_files import PRESCRIPTION

from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.recording import simulate_recording
from volition.runtime.log.format import PREAMBLE, SessionLog, frame
from volition.tools.cli import main

pytestmark = pytest.mark.xdist_group("biomarkers")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command in `tmp_path`, and gives its standard output and error."""
    monkeypatch.chdir(tmp_path)

    def call(*words, status=0):
        capsys.readouterr()
        found = main(["biomarkers", *map(str, words)])
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return call


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    path = tmp_path_factory.mktemp("biomarkers") / "a.edf"
    recording = simulate_recording(Patient(skill=1), 90, ("C3", "Cz", "C4"), 125)
    path.write_bytes(edf_bytes(recording))
    return path


def test_the_table_the_file_and_the_json_agree(run, edf, tmp_path):
    words = (edf, "--classes", "rest,move", "--affected-side", "right")
    out, err = run(*words)
    assert "right limb is weak, so the left hemisphere is affected" in err
    (own,) = json.loads(run(*words, "-o", "x.csv", "--json")[0])["recordings"]
    assert (tmp_path / "x.csv").read_text("utf-8-sig") == out
    rows = list(csv.DictReader(io.StringIO(out)))
    values = [float(row["value"]) for row in rows if row["value"]]
    assert values == pytest.approx([each["value"] for each in own["measures"]], rel=1e-5)
    left_out = {row["measure"]: row["left_out_because"] for row in rows if not row["value"]}
    assert "EMG" in left_out["coherence"]
    assert "F3 and F4" in left_out["frontal_alpha_asymmetry"]
    run(*words, "-o", "x.csv")  # its own table may be replaced


def test_a_file_named_like_a_formula_stays_text(run, edf, tmp_path):
    (tmp_path / "=1+1.edf").write_bytes(edf.read_bytes())
    out, err = run("=1+1.edf", edf)
    assert {row["recording"] for row in csv.DictReader(io.StringIO(out))} == {"'=1+1.edf", str(edf)}
    assert "all of it is measured as rest" in err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (("--classes", "T0,T1"), "no event is labelled"),
        (("--classes", "rest,move@-9:9"), "overlap"),
        (("--affected-side", "up"), "invalid choice"),
        (("missing.edf",), "cannot be read"),
        (("-o", "notes.csv"), "would be lost"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(run, edf, tmp_path, words, said):
    (tmp_path / "notes.csv").write_text("mine")
    out, err = run(edf, *words, status=2)
    assert (out, (tmp_path / "notes.csv").read_text()) == ("", "mine")
    assert said in err


def test_a_session_knows_its_classes_and_side_and_warns_if_blinded(run, sim_bundle, key, tmp_path):
    text = PRESCRIPTION.replace("self-paced", "wrist-erd").replace("= 100", "= 8")
    trial = "[trial]\nrests_per_attempt = 1\nact_s = 3\nrelax_s = 1\n"
    (tmp_path / "rx").write_text(f'affected_side = "left"\n{text}{trial}')
    for words in (
        ("prescribe", sim_bundle, "rx", "--key", key, "-o", "s.vol"),
        ("run", "s.vol", "--source", "sim:skill=1", "--fast", "-o", "a.session"),
    ):
        assert main(list(map(str, words))) == 0
    (own,) = json.loads(run("a.session", "--json")[0])["recordings"]
    assert (own["classes"], own["affected_hemisphere"], own["warnings"]) == (
        "rest,move",
        "right",
        [],
    )
    assert "right hemisphere (affected)" in {each["site"] for each in own["measures"]}

    header = replace(SessionLog(tmp_path / "a.session").header, allocation=b"sealed")
    (tmp_path / "blind.session").write_bytes(PREAMBLE + frame(header))
    out, err = run("blind.session", "--affected-side", "right")
    assert "Not for assessors" in err
    assert "affected side as left" in err
    assert "no clean EEG" in out
