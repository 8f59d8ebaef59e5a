"""What an earlier release stored still opens whole."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from volition.runtime.bundle import format as bundle
from volition.runtime.device import folder, settings
from volition.runtime.log import format as session
from volition.runtime.orders import signing
from volition.tools.cli import main

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def run(capsys):
    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_every_format_version_has_its_files():
    newest = max(each.FORMAT_VERSION for each in (bundle, signing, session, folder, settings))
    assert {each.name for each in RELEASED.iterdir() if each.is_dir()} == {
        str(version) for version in range(1, newest + 1)
    }


def test_version_1(run, tmp_path):
    kept = shutil.copytree(RELEASED / "1", tmp_path / "1")
    logged, signed = kept / "therapy.session", kept / "signed.vol"
    replayed = run("replay", logged)
    assert (replayed["identical"], replayed["ticks"], replayed["stimulations"]) == (True, 272, 2)
    assert run("replay", kept / "fewer-fields.session")["stimulations"] == 2
    assert run("inspect", logged)["channels"] == ["C3", "Cz", "C4"]
    assert run("inspect", signed)["patient"] == "p-017"
    assert run("inspect", kept / "model.vol")["fit_for_therapy"]
    for model in (kept / "model.vol", signed):
        assert run("evaluate", model, logged)["hit_rate"] > 0
    digest = hashlib.sha256(signed.read_bytes()).hexdigest()
    assert run("status", "--root", kept / "device")["active_sha256"] == digest


def test_a_gru_whose_window_does_not_grow_replays(run):
    replayed = run("replay", RELEASED / "1" / "gru.session")
    assert replayed["identical"]
    assert replayed["stimulations"] > 0
