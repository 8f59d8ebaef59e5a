"""From therapist to device and back, through a real sshd on loopback and through a folder."""

import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from waiting import until

from volition.runtime.device import inbox, stored_sessions
from volition.runtime.device.exchange import mailbox
from volition.runtime.device.setup import set_up
from volition.runtime.service import housekeeping
from volition.runtime.service.housekeeping import do_chores
from volition.tools.cli import main


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@contextlib.contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command))) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture
def cli(capsys):
    def run(*words, status=0):
        found = main([*map(str, words), "--json"])
        out, err = capsys.readouterr()
        assert found == status, err
        return json.loads(out)

    return run


@pytest.mark.parametrize("transport", ["sshd", "stick"])
def test_a_week_of_therapy(transport, request, device, prescribe, key, cli, tmp_path):
    found = request.getfixturevalue(transport)
    target, wait = (found if transport == "sshd" else [found]), ("--wait", 120)
    first, second, home = prescribe(), prescribe(current_ma=20), tmp_path / "home"
    with running(sys.executable, "-m", "volition", "serve", "--root", device.root):
        assert cli("push", first, *target, *wait)["active_sha256"] == sha256(first)
        until((device.root / "control.socket").exists)
        name = cli("start", "--root", device.root)["session"]
        time.sleep(1)
        cli("stop", "--root", device.root)
        until(lambda: cli("pull", *target, "-o", home)["copied"])
        assert sha256(home / name) == sha256(device.sessions / name)
        cli("replay", home / name)
        until(lambda: stored_sessions.confirmed(device, stored_sessions.stored(device)[0]))

        assert cli("push", second, *target, *wait)["active_sha256"] == sha256(second)
        until(lambda: cli("status", *target)["active_sha256"] == sha256(second))
        assert cli("rollback", *target, *wait)["active_sha256"] == sha256(first)
        cli("suspend", "--patient", "p-017", "--key", key, "-o", tmp_path / "stop.vol")
        assert cli("push", tmp_path / "stop.vol", *target, *wait)["outcome"] == "suspended"
        assert "suspended" in cli("start", "--root", device.root, status=1)["error"]


def test_the_ssh_key_does_nothing_else_and_host_keys_count(sshd, cli, tmp_path):
    ssh = ["ssh", "-F", tmp_path / "config", "-i", tmp_path / "user", "-oBatchMode=yes"]
    touched = tmp_path / "touched"
    for words in ([], [f"status; touch {touched}"], ["pull get ../state.json"], ["-s", "sftp"]):
        done = subprocess.run([*ssh, sshd[0], *words], input=b"", capture_output=True)
        assert (done.returncode, done.stdout) == (2, b"")
        assert b"can only push" in done.stderr or "sftp" in words  # a subsystem has no stderr
    assert not touched.exists()
    own_port = sshd[0].rpartition("@")[2]
    done = subprocess.run([*ssh, "-W", own_port, sshd[0]], input=b"", capture_output=True)
    assert b"prohibited" in done.stderr
    (tmp_path / "known").write_text("")
    assert "Host key verification failed" in cli("status", *sshd, status=1)["error"]


def test_the_gate_refuses_input_that_is_cut_or_too_large(device, volition):
    environment = os.environ | {"SSH_ORIGINAL_COMMAND": f"push {'0' * 64}"}
    for size, words in ((10, "not arrive whole"), (33 * 2**20, "too large")):
        done = volition(
            "gate", "--root", device.root, env=environment, input="x" * size, check=False
        )
        assert words in done.stderr


def test_bad_targets_do_not_stop_the_rest(device, cli, tmp_path):
    bad = ["ssh://-V", "ssh://-l@127.0.0.1", "ssh://127.0.0.1:99999", tmp_path / "absent"]
    results = cli("status", *bad, device.root, status=1)["results"]
    assert [each["ok"] for each in results] == [False] * 4 + [True]
    assert all("not an ssh address" in each["error"] for each in results[:3])
    assert cli("status", "--root", device.root)["active_sha256"] is None
    cli("status", status=2)


def test_requests_go_in_signing_order_and_once_only(device, stick, prescribe, cli, tmp_path):
    first, second, other = prescribe(), prescribe(), prescribe(patient="P-017")
    for path in (other, second, first):
        assert cli("push", path, stick)["outcome"] == "queued"
    shutil.copytree(stick, tmp_path / "old")
    do_chores(device)
    assert (device.state().active, device.state().history) == (sha256(second), (sha256(first),))
    assert len(os.listdir(mailbox(stick, "P-017").part("inbox"))) == 1

    cli("rollback", stick)
    shutil.copytree(stick, tmp_path / "old", dirs_exist_ok=True)
    do_chores(device)
    housekeeping._memory.cache_clear()  # a restart, after which the sync brings everything back
    shutil.copytree(tmp_path / "old", stick, dirs_exist_ok=True)
    assert do_chores(device) == []
    cli("push", second, stick)
    assert "was rolled back" in do_chores(device)[0]
    assert device.state().active == sha256(first)


def test_a_half_copied_file_is_given_time(device, prescribe, monkeypatch):
    signed = prescribe()
    (device.inbox / "a.vol").write_bytes(signed.read_bytes()[:500])
    (device.inbox / "b.vol").write_bytes(signed.read_bytes()[:500])
    assert do_chores(device) == do_chores(device) == []
    shutil.copy(signed, device.inbox / "a.vol")
    do_chores(device)
    assert device.state().active == sha256(signed)
    monkeypatch.setattr(inbox, "SETTLE_S", 0)
    assert "cut short" in do_chores(device)[0]
    assert os.listdir(device.inbox) == []


def test_bare_mount_points_and_links_are_left_alone(device, stick, tmp_path):
    (device.sessions / "a.session").write_bytes(b"a")
    assert do_chores(device) == os.listdir(stick) == []
    (outside := tmp_path / "outside").mkdir()
    (stick / "volition").symlink_to(outside)
    assert "a link" in do_chores(device)[0]
    assert do_chores(device) == os.listdir(outside) == []


def test_idle_chores_write_and_hash_nothing(device, stick, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(housekeeping, "REFRESH_S", 1e12)
    (device.sessions / "a.session").write_bytes(b"a")
    cli("pull", stick, "-o", tmp_path / "home")
    assert "left a.session" in do_chores(device)[0]
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    monkeypatch.setattr(stored_sessions, "digest", None)
    assert do_chores(device) == do_chores(device) == []
    assert before == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    assert cli("status", stick)["age_s"] >= 0


def test_only_verified_copies_let_a_session_be_deleted(device, stick, cli, tmp_path):
    home, box = tmp_path / "home", mailbox(stick, "p-017")
    cli("pull", stick, "-o", home)
    set_up(device, {"keep_free_mib": 2**40})
    for name in "ab":
        (device.sessions / f"{name}.session").write_text(name)
        do_chores(device)
    (home / "a.session").write_text("mine")
    (box.part("sessions") / "b.session").write_text("x")
    escape = {"name": "../c.session", "size_bytes": 0, "sha256": hashlib.sha256().hexdigest()}
    (box.part("sessions") / "c.session.json").write_text(json.dumps(escape))
    error = cli("pull", stick, "-o", home, status=1)["error"]
    assert "b.session is damaged" in error
    assert "not a session's name" in error
    assert sorted(path.read_text() for path in home.iterdir()) == ["a", "mine"]
    do_chores(device)
    do_chores(device)
    assert os.listdir(device.sessions) == ["b.session"]
    assert (box.part("sessions") / "b.session").read_text() == "b"
    cli("pull", device.root, "-o", device.sessions, status=2)
