"""The workstation's commands without what Windows lacks. See like_windows.py: it is simulated."""

import asyncio
import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from sim_files import PRESCRIPTION

from volition.errors import FaultError
from volition.files import write_atomically
from volition.hw.sources.player import Player, RecordedTape
from volition.runtime.device import folder
from volition.runtime.device.setup import set_up
from volition.runtime.service.housekeeping import do_chores
from volition.tools.cli import main

HOME = "Zoë Łuk [1]"  # cp1252 has no Ł
WORKSTATION = """
inspect '~/day 1.edf'
train '~/day *.edf' --classes rest,mové=move --channels C3,Cz,C4 -o '~/m.vol'
decode '~/m.vol' '~/day 1.edf'
evaluate '~/m.vol' '~/day 1.edf'
record --source sim --protocol rest --fast --duration 3 -o '~/rest.session'
run '~/m.vol' --source 'file:~/day 1.edf' --fast --duration 10 -o '~/a.session'
run '~/m.vol' --source sim --duration 0.3 -o '~/paced.session'
replay '~/a.session'
export '~/a.session' --to edf -o '~/a.edf'
export '~/a.session' --to edf -o '~/a.edf'
keygen -o '~/clé'
prescribe '~/m.vol' '~/rx.toml' --key '~/clé' -o '~/signed.vol'
suspend --patient p-017 --reason Łokieć --key '~/clé' -o '~/stop.vol'
push '~/signed.vol' E:
status E:
rollback E:
pull E://. -o '~/from home'
allocate '~/patients.csv' -o '~/list.csv'
allocate '~/patients.csv' -o '~/list.csv'
"""
DEVICE = """
setup --root new --patient p-017 --trust '~/clé.pub'
install '~/signed.vol' --root device
run '~/signed.vol' --source sim --root device -o b.session
status device
enrol --root device --allocation x.sealed
serve --root device
start --root device
stop --root device
titrate --root device
gate --root device
safe-off --root device
bench
emulate relay
record --source cyton:COM3 --protocol rest -o c.session
"""


def like_windows(script, cwd):
    """Each line with its status, output and errors. `~` is a folder with an awkward name."""
    lines = script.split("\n")[1:-1]
    subprocess.run(
        [
            sys.executable,
            "-X",
            "warn_default_encoding",
            Path(__file__).parents[2] / "like_windows.py",
        ],
        input=json.dumps([shlex.split(line.replace("~", HOME)) for line in lines]).encode(),
        cwd=cwd,
        env=os.environ | {"VOLITION_PASSPHRASE": "zażółć gęślą"},
        check=True,
    )
    return dict(zip(lines, json.loads((cwd / "results.json").read_bytes()), strict=True))


def test_the_workstation_needs_nothing_that_windows_lacks(sim_edf, device, tmp_path):
    (home := tmp_path / HOME).mkdir()
    shutil.copy(sim_edf, home / "day 1.edf")
    (home / "rx.toml").write_text(PRESCRIPTION.replace("move", '"mové"'), "cp1252", newline="\r\n")
    (home / "patients.csv").write_text("patient;age;sex;stroke;score\né1;61;f;other;2,5", "cp1252")
    (stick := tmp_path / "E:" / "volition").mkdir(parents=True)
    (device.sessions / "monday.session").write_bytes(b"\r\n\x1a\n")
    set_up(device, {"exchange": str(stick.parent)})
    do_chores(device)

    results = like_windows(WORKSTATION + DEVICE[1:], tmp_path)
    for line, (status, _, errors) in results.items():
        if f"\n{line}\n" in WORKSTATION:
            assert status == 0, f"{line}: {errors}"
        else:
            assert status in (1, 2), line
            assert "Linux" in errors, line
            assert errors.count("\n") == 1, line
    decoded = results["decode '~/m.vol' '~/day 1.edf'"][1].encode("latin-1")
    assert decoded.startswith("time_s,rest,mové,trigger\n0.05,".encode())
    assert (home / "from home" / "monday.session").read_bytes() == b"\r\n\x1a\n"
    assert not (tmp_path / "new").exists()


def test_macos_cannot_be_a_device(device, monkeypatch, capsys):
    monkeypatch.setattr(folder, "sys", type("Mac", (), {"platform": "darwin"}))
    assert main(["start", "--root", str(device.root)]) == 2
    assert "needs Linux" in capsys.readouterr().err


def test_a_file_that_a_spreadsheet_holds_open_is_kept(tmp_path, monkeypatch):
    def in_use(*_):
        raise PermissionError(13, "Access is denied")

    (path := tmp_path / "list.csv").write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", in_use)
    with pytest.raises(FaultError, match="Close any program"):
        write_atomically(path, b"new")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_a_sleep_that_ends_early_gives_no_negative_latency(monkeypatch):
    sleep = asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda _: sleep(0))
    player = Player(RecordedTape(np.zeros((100, 1)), ("C3",), 100.0), fast=False)
    assert asyncio.run(player.read()).arrived_s <= time.monotonic()
