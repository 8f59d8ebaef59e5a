"""`pretrain --physionet`, against a server on loopback that has generated files."""

import functools
import hashlib
import http.server
import json
import shutil
import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest
from mne.datasets.eegbci import eegbci

from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.hw.sources.base import Event
from volition.models.data.physionet import FAULTY, PhysioNet, gather
from volition.models.data.recording import simulate_recording
from volition.tools.cli import main

CAP = ("C3", "Cz", "C4")
RELEASE = "files/eegmmidb/1.0.0"
FILES = [f"S{person:03}/S{person:03}R{run:02}.edf" for person in (1, 2, 3) for run in (1, 2, 3)]


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    root = tmp_path_factory.mktemp("published")
    (root / "data").mkdir()
    for day, name in enumerate(FILES):
        patient = Patient(seed=int(name[1:4]), day=day, refit=0, attempts=("T1", "T2"))
        if "R03" in name:
            made = simulate_recording(patient, 70, CAP, 160)
            events = [replace(e, label=e.label.replace("rest", "T0")) for e in made.events]
        else:
            made = simulate_recording(replace(patient, skill=0), 10, CAP, 160)
            events = [Event(0, 10, "T0")]
        path = root / RELEASE / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(edf_bytes(replace(made, events=tuple(events))))
        with (root / "data" / "eegbci_checksums.txt").open("a") as sums:
            print(name, hashlib.sha256(path.read_bytes()).hexdigest(), file=sums)
    return root


@pytest.fixture
def mirror(published, tmp_path, monkeypatch):
    """MNE is given the checksums of the generated files, in place of the real ones'."""
    state = SimpleNamespace(asked=[], down=False, garbled=())

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix(f"/{RELEASE}/")
            state.asked.append(name)
            if name in state.garbled:
                self.path = "/data/eegbci_checksums.txt"
            if not state.down:
                super().do_GET()

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=published)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("VOLITION_PHYSIONET_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
        monkeypatch.setattr(eegbci, "files", lambda _: published)
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
        monkeypatch.chdir(tmp_path)
        yield state
        server.shutdown()


@pytest.fixture
def pretrain(mirror, capsys):
    def run(options, status=0):
        mirror.asked.clear()
        usual = "pretrain --physionet kept --decoder lda --channels C3,Cz,C4 --match *R03.edf"
        assert main(f"{usual} {options} -o p.vol --json".split()) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def test_it_downloads_only_what_is_missing_or_cut_short(pretrain, mirror, tmp_path):
    found = pretrain("--people 2 --rate 125")
    assert (found["people"], found["recordings"], found["rate_hz"]) == (2, 6, 125)
    assert found["rest_minutes"] == pytest.approx(40 / 60)
    assert sorted(mirror.asked) == FILES[:6]

    half = tmp_path / "kept" / "MNE-eegbci-data" / RELEASE / FILES[2]
    whole = half.read_bytes()
    half.write_bytes(whole[: len(whole) // 2])
    assert pretrain("--people 3")["people"] == 3
    assert sorted(mirror.asked) == [FILES[2], *FILES[6:]]
    assert half.read_bytes() == whole

    assert (pretrain("--people 2")["people"], mirror.asked) == (2, [])
    assert not list(tmp_path.rglob("mne-python.json"))


def test_without_a_network_it_goes_on_with_those_it_has(pretrain, mirror, published, tmp_path):
    mirror.down = True
    assert "Check the network" in pretrain("--people 3", status=2)
    assert {name[:4] for name in mirror.asked} == {"S001", "S002"}  # and then it gives up
    for person in ("S002", "S003"):
        shutil.copytree(published / RELEASE / person, tmp_path / "kept" / person)
    found = pretrain("--people 3")
    assert found["people"] == 2
    assert "S001 could not be downloaded: the server did not answer" in found["warnings"]
    assert "going on with 2 of the 3 people wanted" in found["warnings"]
    assert (pretrain("--offline")["people"], mirror.asked) == (2, [])


def test_a_wrong_file_is_not_kept(pretrain, mirror, tmp_path):
    mirror.garbled = [FILES[2]]
    found = pretrain("--people 3")
    assert found["people"] == 2
    assert "S001 could not be downloaded: a file did not match its checksum" in found["warnings"]
    assert not list(tmp_path.rglob("S001R03.edf"))


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ("--channels C3,M1", "M1"),
        ("--decoder csp-svm", "does not carry over"),
        ("--rate 333", "cannot be made for 333 Hz"),
        ("--mirror nowhere", "not an address"),
        ("--offline", "Leave out --offline"),
        ("people", "either a folder"),
    ],
)
def test_what_is_refused_is_refused_before_any_download(pretrain, mirror, options, told):
    assert told in pretrain(options, status=2)
    assert mirror.asked == []


def test_the_faulty_people_are_skipped_even_if_they_are_there(published, tmp_path):
    for person in (1, 2, *FAULTY):
        (folder := tmp_path / f"S{person:03}").mkdir()
        shutil.copy(published / RELEASE / FILES[2], folder / f"{folder.name}R03.edf")
    assert list(gather(PhysioNet(tmp_path, offline=True), [], resting=True)) == ["S001", "S002"]


def test_own_people_with_rest_and_one_left_out(published, tmp_path, capsys):
    people = shutil.copytree(published / RELEASE, tmp_path / "people")
    (people / FILES[8]).unlink()
    options = (
        "--classes rest=T0,move=T1+T2 --match *R03.edf --match-rest *R01.edf --decoder lda --json"
    )
    assert main(["pretrain", str(people), *options.split(), "-o", str(tmp_path / "p.vol")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["people"], found["recordings"]) == (2, 4)
    assert found["rest_minutes"] == pytest.approx(20 / 60)
