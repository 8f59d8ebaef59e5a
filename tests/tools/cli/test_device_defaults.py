"""`record` and `run` take from a device's settings what they are not given."""

import json

import pytest

from volition.runtime.device.setup import set_up
from volition.runtime.log.format import SessionLog
from volition.tools.cli import main

pytestmark = pytest.mark.usefixtures("no_probe")
ORDER = 'patient = "p-017"\nprotocol = "left-right"\nvalid_until = 2999-01-01\n'


@pytest.fixture
def session(tmp_path, capsys):
    """Runs a command for a second. Gives its log's header, or else its error."""

    def run(*words):
        path = tmp_path / f"{len(list(tmp_path.glob('*.session')))}.session"
        capsys.readouterr()
        status = main([*map(str, words), "--fast", "--duration", "1", "-o", str(path), "--json"])
        return json.loads(capsys.readouterr().out)["error"] if status else SessionLog(path).header

    return run


def test_record_takes_the_source_the_electrodes_and_the_protocol(device, session, sign_text, key):
    set_up(device, {"electrodes": "c3,Cz,C4,-,FC3,FC4,CP3,CP4"})
    assert "no prescription" in session("record", "--root", device.root)
    order = sign_text(ORDER, "--calibration-only", key)
    assert main(["install", str(order), "--root", str(device.root)]) == 0
    header = session("record", "--root", device.root)
    assert (header.source, header.protocol) == ("sim:skill=1", "left-right")
    assert header.channels == ("C3", "Cz", "C4", "FC3", "FC4", "CP3", "CP4")
    assert "--attempts" in session("record", "--root", device.root, "--attempts", 5)

    given = session("record", "--root", device.root, "--source", "sim", "--protocol", "rest")
    assert (given.source, given.protocol, given.channels) == ("sim", "rest", header.channels)


def test_what_neither_the_command_nor_the_device_says_is_asked_for(device, session):
    assert "--source" in session("record", "--protocol", "rest")
    assert "--protocol" in session("record", "--source", "sim")
    set_up(device, {"source": ""})
    assert "has no source" in session("record", "--root", device.root, "--protocol", "rest")


def test_run_takes_the_stimulator_only_along_with_the_source(
    device, session, prescribe, sim_bundle
):
    signed = prescribe(sim_bundle)
    assert session("run", signed, "--root", device.root).source == "sim:skill=1"
    set_up(device, {"stimulator": "rehamove3:/no/such/port"})
    assert "is a real stimulator" in session("run", signed, "--root", device.root)
    assert session("run", signed, "--root", device.root, "--source", "sim").stimulator == "sim"
