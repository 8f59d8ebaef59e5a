"""`pretrain`, `train --from` and `compare`, as a user types them."""

import json
import shutil

import pytest

from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.cohort import find_cohort
from volition.models.data.recording import simulate_recording
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options
from volition.tools.operations.compare import Person, priors_without


@pytest.mark.xdist_group("prior")
def test_a_prior_becomes_fit_only_once_validated_on_the_person(volition, sim_prior, tmp_path):
    def train(skill, *options):
        recording = simulate_recording(Patient(seed=9, skill=skill), 140, ("C4", "Cz", "C3"), 250)
        (tmp_path / "new.edf").write_bytes(edf_bytes(recording))
        done = volition("train", "new.edf", "--from", sim_prior, *options, "--json", cwd=tmp_path)
        return json.loads(done.stdout)

    prior = json.loads(volition("inspect", sim_prior, "--json").stdout)
    assert (prior["decoder"], prior["fit_for_therapy"]) == ("gru", False)
    assert not train(1, "--unlabelled", "-o", "a.vol")["fit_for_therapy"]
    assert not train(0, "-o", "a.vol")["fit_for_therapy"]
    assert train(1, "-o", "a.vol")["fit_for_therapy"]
    train(1, "-o", "b.vol")
    assert (tmp_path / "a.vol").read_bytes() == (tmp_path / "b.vol").read_bytes()


def test_compare_gives_the_same_on_processes_and_on_dask(volition, sim_cohort, tmp_path):
    from distributed import LocalCluster

    def compare(*options):
        command = ["compare", sim_cohort, "--classes", "rest,move", "--decoders", "lda+prior,timer"]
        results = json.loads(volition(*command, *options, "--json").stdout)["results"]
        return {row.pop("decoder"): row for row in results if row.pop("people")}

    found = compare("--jobs", 2, "-o", tmp_path / "plot.png")
    low, high = found["lda+prior"]["intervals"]["balanced_accuracy"]
    assert 0.6 < low <= found["lda+prior"]["balanced_accuracy"] <= high
    assert found["timer"]["false_trigger_rate"] == 1
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert compare("--dask", cluster.scheduler_address) == found
        assert cluster.scheduler.n_tasks > 0


def test_nobodys_prior_has_seen_them(sim_cohort):
    people = [
        Person(name, [read_recording(paths[0])], [])
        for name, paths in find_cohort(sim_cohort, []).items()
    ]
    priors = priors_without(people, parse_classes("rest,move"), Options("lda"))
    marks = {each.name: each.calibration[0].fingerprint(("C3", "Cz", "C4")) for each in people}
    for name, prior in priors.items():
        assert set(prior.seen) == set(marks.values()) - {marks[name]}


def test_matching_ignores_case_and_hidden_files(sim_cohort, tmp_path):
    folder = shutil.copytree(sim_cohort, tmp_path / "usb")
    (folder / "p1" / "._day0.edf").write_bytes(b"\0")
    (folder / "p1" / "notes.txt").write_text("tired")
    assert [path.name for path in find_cohort(folder, [])["p1"]] == ["day0.edf", "day1.edf"]
    assert [path.name for path in find_cohort(folder, ["*0.EDF"])["p1"]] == ["day0.edf"]
    assert list(find_cohort(folder, ["p2/*"])) == ["p2"]


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ("--decoder lda --match *.gdf", "has a file like *.gdf"),
        ("--decoder lda --match p1/*", "at least 2 people"),
        ("--decoder bandpower", "does not carry over"),
    ],
)
def test_pretrain_refuses_with_the_cause(volition, sim_cohort, tmp_path, options, told):
    command = ["pretrain", sim_cohort, "--classes", "rest,move", *options.split(), "-o", "p.vol"]
    done = volition(*command, cwd=tmp_path, check=False)
    assert (done.returncode, told in done.stderr) == (2, True), done.stderr
    assert not list(tmp_path.iterdir())
