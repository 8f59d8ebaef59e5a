"""`status` and `pull` show a patient's reports, and tell the device that they have."""

import json
import os
import shutil
import sys

import pytest

from volition.errors import FaultError
from volition.runtime.device import inbox
from volition.runtime.device.exchange import mailbox, read_note, write_note
from volition.runtime.device.folder import Complaint, Device
from volition.runtime.device.operations import LocalTarget
from volition.runtime.device.reports import report
from volition.runtime.device.setup import set_up
from volition.runtime.device.status import status
from volition.runtime.service.housekeeping import do_chores
from volition.tools.cli import main
from volition.tools.describe.orders import status_text

pytestmark = pytest.mark.usefixtures("no_probe")


@pytest.fixture
def run(capsys):
    def printed(*words, status=0):
        found = main(list(map(str, words)))
        out, err = capsys.readouterr()
        assert found == status, err
        return out + err

    return printed


@pytest.fixture
def name(device, prescribe, put):
    """Of the report of pain that has suspended the device."""
    put(prescribe().read_bytes())
    report(device, Complaint.PAIN)
    return device.state().reports[0].name


@pytest.fixture
def box(device, stick, name):
    (stick / "volition").mkdir()
    do_chores(device)
    return mailbox(stick, "p-017")


@pytest.mark.parametrize("command", ["status", "pull"])
@pytest.mark.parametrize("way", ["own folder", "stick", "sshd"])
def test_showing_then_prescribing_lifts(
    command, way, request, device, stick, box, name, prescribe, run, tmp_path
):
    folders = {"own folder": [device.root], "stick": [stick]}
    target = folders.get(way) or request.getfixturevalue("sshd")
    words = (command, *target, *(("-o", tmp_path / "home") if command == "pull" else ()))
    assert f"--seen {name}" in run(*words)
    signed = prescribe()
    assert [each["name"] for each in json.loads(run(*words, "--json"))["reports"]] == [name]
    run("push", signed, *target)
    do_chores(device)  # a stick brings the mark and the order together
    assert (device.state().suspended, device.state().reports) == (None, ())
    do_chores(device)
    assert list(box.path.glob("shown/*")) == []


def test_the_receipt_says_how_and_that_works(device, name, prescribe, sim_bundle, key, run):
    unseen = prescribe()
    said = run("install", unseen, "--root", device.root, status=1)
    again = ("prescribe", sim_bundle, unseen.with_suffix(".toml"), "--key", key, "-o", unseen)
    assert "not the name of a report" in run(*again, "--seen", "pain", status=2)
    assert f"report of strong pain ({name})" in run(*again, *said.split("`")[-2].split())
    run("install", unseen, "--root", device.root)
    assert device.state().suspended is None


def test_a_synced_folder_may_bring_the_order_before_the_mark(device, stick, box, prescribe, run):
    run("status", stick)
    run("push", prescribe(), stick)
    on_its_way = shutil.move(box.path / "shown", stick.parent)
    assert do_chores(device) == []
    shutil.move(on_its_way, box.path)
    assert "now active" in do_chores(device)[0]
    assert device.state().suspended is None


def test_a_mark_that_never_comes_ends_in_a_receipt(device, stick, box, prescribe, run, monkeypatch):
    run("status", stick)
    run("push", prescribe(), stick)
    next((box.path / "shown").iterdir()).write_text('{"names": ')
    assert do_chores(device) == []
    monkeypatch.setattr(inbox, "SETTLE_S", 0)
    assert "--seen" in do_chores(device)[0]


def test_old_news_marks_no_newer_report(device, stick, box, prescribe, run):
    report(device, Complaint.PAIN)
    run("status", stick)
    run("push", prescribe(), stick)
    assert f"--seen {device.state().reports[0].name}" in do_chores(device)[0]


def test_a_shared_folder_marks_only_the_patients_shown(device, stick, box, name, run, tmp_path):
    other = Device(tmp_path / "other")
    set_up(other, {"patient": "p-018", "exchange": str(stick)}, trust=device.state().trusted)
    report(other, Complaint.SKIN)
    do_chores(other)

    def marked():
        for each in (device, other):
            do_chores(each)
        return [each.state().reports[0].shown_s is not None for each in (device, other)]

    assert name not in run("status", stick, "--patient", "p-018")
    assert marked() == [False, True]
    box.status_path.write_text("")
    assert "p-018 reported sore skin" in run("status", stick, status=1)
    assert "could not be read" in run("pull", stick, "-o", tmp_path / "home")
    assert marked() == [False, True]
    pulled = json.loads(run("pull", stick, "-o", tmp_path / "home", "--json"))
    assert [each["patient"] for each in pulled["reports"]] == ["p-017", "p-018"]
    assert marked() == [True, True]


def test_what_shows_nothing_to_the_therapist_marks_nothing(
    device, stick, box, run, volition, monkeypatch
):
    run("setup", "--root", device.root)
    run("rollback", device.root, "--patient", "p-017", status=1)
    run("rollback", stick)
    volition("gate", "--root", device.root, env=os.environ | {"SSH_ORIGINAL_COMMAND": "status"})
    write_note(box.status_path, read_note(box.status_path) | {"free_mib": "damaged"})
    run("status", stick, status=1)
    with open("/dev/full", "wb", buffering=0) as full, monkeypatch.context() as patch:
        patch.setattr(sys.stdout, "write", lambda text: full.write(text.encode()))
        assert main(["status", "--root", str(device.root)]) == 1
    do_chores(device)
    assert device.state().reports[0].shown_s is None


def test_a_device_that_cannot_be_told_is_only_a_warning(device, name, run, monkeypatch):
    def refuse(*_):
        raise FaultError("no")

    monkeypatch.setattr(LocalTarget, "mark_shown", refuse)
    assert "was not told" in run("status", "--root", device.root)


def test_status_puts_what_is_urgent_first_and_reads_an_older_device(device, name):
    fault = {"at": "today", "kind": "stimulator", "message": "mute", "output_may_be_on": True}
    answer = {"at": "today", "pain": 0, "tired": 1, "skin": 2, "strength": 0.7}
    newer = {"last_fault": fault, "strength": 0.7, "remaining": 12, "answers": [answer]}
    text = status_text(status(device) | newer)
    places = [text.index(each) for each in ("may still be on", name, "Patient", "70% by", "12 att")]
    assert places == sorted(places)
    assert "skin: sore; turned down to 70%" in text
    added = {"reports", "strength", "blocked", "calibration_only", "remaining", "last_fault"}
    older = {key: value for key, value in status(device).items() if key not in added}
    assert "strong pain" in status_text(older)
