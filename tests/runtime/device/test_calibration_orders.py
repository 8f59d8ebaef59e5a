"""An order with no model, which only records calibrations."""

import json
from dataclasses import replace

import pytest
from sim_files import PRESCRIPTION

from volition.runtime.core.protocols import calibration
from volition.runtime.device.folder import Complaint
from volition.runtime.device.install import install, rollback
from volition.runtime.device.reports import report
from volition.runtime.device.setup import set_up
from volition.runtime.orders.signing import verify
from volition.tools.cli import main

pytestmark = pytest.mark.usefixtures("no_probe")
LEAST = 'patient = "p-017"\nprotocol = "{}"\nvalid_until = 2999-01-01\n'


@pytest.fixture
def sign(sign_text, key):
    return lambda text=None: sign_text(text or LEAST.format("wrist-erd"), "--calibration-only", key)


def prescribed(path):
    return verify(path.read_bytes(), "x").order.prescription


@pytest.mark.parametrize("protocol", ["self-paced", "wrist-erd", "ankle-mrcp", "left-right"])
def test_three_lines_prescribe_the_usual_calibration_once_a_day(sign, protocol):
    prescription = prescribed(sign(LEAST.format(protocol)))
    assert prescription.adjusted_protocol() == calibration(protocol)
    assert (prescription.sessions_per_day, prescription.dose.trains) == (1, {})


def test_an_ordinary_file_keeps_its_counts_and_timings_and_loses_its_stimulation(sign, capsys):
    path = sign(PRESCRIPTION + "[trial]\nact_s = 2\nblock_attempts = 4\nhelp = true\n")
    prescription = prescribed(path)
    expected = replace(calibration("self-paced", 100), act_s=2.0, block_attempts=4)
    assert prescription.adjusted_protocol() == expected
    assert (prescription.sessions_per_day, prescription.dose.trains) == (2, {})
    assert main(["inspect", str(path)]) == 0
    words = capsys.readouterr().out
    assert "Nothing will be stimulated" in words
    assert "milliamps" not in words


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LEAST.format("rest"), "rest has no calibration"),
        (LEAST.format("connectivity"), "connectivity has no calibration"),
        (LEAST.format("wrist"), "must be one of"),
        (LEAST.format("wrist-erd") + "[dose]\ntrials_per_session = 0", "must be 1 to 500"),
        (LEAST.format("wrist-erd") + "[trial]\nact_s = 99", "act_s is 99"),
        (LEAST.format("wrist-erd") + "[dose]\nsession_per_day = 2", "Did you mean"),
    ],
)
def test_a_mistake_is_named(text, words, key, tmp_path, capsys):
    (tmp_path / "rx.toml").write_text(text)
    command = ["prescribe", "--calibration-only", tmp_path / "rx.toml", "--key", key, "-o"]
    assert main([*map(str, command), str(tmp_path / "x.vol")]) == 2
    assert words in capsys.readouterr().err


def test_the_two_forms_of_prescribe_are_told_apart(sim_bundle, key, tmp_path, capsys):
    (rx := tmp_path / "rx.toml").write_text(PRESCRIPTION)

    def prescribe(*words):
        status = main(list(map(str, ["prescribe", *words, "--key", key, "--json"])))
        return status, json.loads(capsys.readouterr().out).get("error", "")

    output = ("-o", tmp_path / "x.vol")
    assert prescribe(sim_bundle, *output, rx) == (0, "")
    assert "add --calibration-only" in prescribe(rx, *output)[1]
    assert "takes no model" in prescribe("--calibration-only", sim_bundle, rx, *output)[1]
    assert prescribe("--calibration-only", rx, "--seen", "pain-3f2a1c", *output)[0] == 2
    assert prescribe("--calibration-only", rx, *output) == (0, "")
    assert "calibration-only order" in prescribe(output[1], rx, "-o", tmp_path / "y.vol")[1]


@pytest.mark.parametrize("stimulator", ["", "relay:/dev/null"])
def test_it_installs_whatever_the_stimulator_and_the_limit(device, sign, stimulator):
    set_up(device, {"stimulator": stimulator, "max_current_ma": 0.0})
    receipt = install(device, sign(LEAST.format("left-right")).read_bytes())
    assert (receipt.outcome, receipt.suspended) == ("active", None)
    assert receipt.message.endswith("nothing is stimulated.")


def test_rollback_leads_to_it_and_never_from_it_into_stimulation(device, sign, prescribe, put):
    first = put(sign().read_bytes())
    put(prescribe().read_bytes())
    assert rollback(device).active_sha256 == first
    put(prescribe().read_bytes())
    last = put(sign().read_bytes())
    receipt = rollback(device)
    assert (receipt.outcome, receipt.active_sha256) == ("refused", last)
    assert "stimulation in place of calibration only" in receipt.message


@pytest.mark.parametrize("cause", ["patient", "therapist", "clock"])
def test_it_lifts_no_suspension(device, sign, order, put, cause):
    if cause == "patient":
        report(device, Complaint.SKIN)
    elif cause == "therapist":
        put(order(stop=True))
    else:
        set_up(device, {}, reset_clock=True)
    before, data = device.state(), sign().read_bytes()
    for _ in range(2):
        receipt = install(device, data)
        assert (receipt.outcome, receipt.suspended) == ("active", before.suspended)
        assert "still suspended" in receipt.message
    assert device.state().reports == before.reports
