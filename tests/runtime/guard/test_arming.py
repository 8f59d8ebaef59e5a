"""What must hold before a real stimulator is opened. A refusal sends it nothing."""

import pytest

from volition.errors import InputError
from volition.hw.emulators.port import Port
from volition.hw.emulators.rehamove3 import RehaMove3Emulator
from volition.hw.stimulators import Wiring
from volition.runtime.core.dose import Dose, Train, practice_dose
from volition.runtime.device.setup import set_up
from volition.runtime.orders.limits import caveats
from volition.runtime.session.arming import check_arming, open_stimulator
from volition.tools.cli import main

BENCH = "--root ROOT --source sim --no-patient"


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        (None, BENCH, "signed"),
        ({}, "--source sim --no-patient", "--root"),
        ({}, f"{BENCH} --fast", "--fast"),
        ({}, "--root ROOT --source sim", "--no-patient"),
        ({}, "--root ROOT --source file:EDF", "--no-patient"),
        ({}, "--root ROOT --source brainflow:synthetic", "--no-patient"),
        ({}, "--root ROOT --source cyton:ROOT/none", "stop switch"),
        ({}, "--root ROOT --source cyton:ROOT/none --no-patient", "stop switch"),
        ({"current_ma": 25.5}, BENCH, "limit is 25"),
        ({"channel": 5}, BENCH, "rehamove3 has 4"),
    ],
)
def test_run_refuses(changes, options, cause, device, prescribe, sim_bundle, sim_edf, capsys):
    bundle = sim_bundle if changes is None else prescribe(**changes)
    words = [
        w.replace("EDF", str(sim_edf)).replace("ROOT", str(device.root)) for w in options.split()
    ]
    session = device.root.with_name("a.session")
    with Port(emulator := RehaMove3Emulator()) as port:
        words += ["--stim", f"rehamove3:{port.path}", "--duration", "0.1", "-o", str(session)]
        assert main(["run", str(bundle), *words]) in (1, 2)
    assert cause in capsys.readouterr().err
    assert not emulator.received
    assert not session.exists()


@pytest.mark.parametrize(("current_ma", "cause"), [(26, "limit is 25"), (1, "less than 2 mA")])
def test_limits_hold_with_no_prescription_too(device, current_ma, cause):
    dose = Dose(1, {"titration": Train(1, current_ma, 150, 40, 1, 0.3, 2)})
    wiring = Wiring(f"rehastim2:{device.root}/none")
    with pytest.raises(InputError, match=cause), open_stimulator(wiring, dose, device):
        pass


@pytest.mark.parametrize("stimulator", ["gpio:17", "relay:port", "rehamove3:port"])
def test_a_stop_switch_on_gpio_stands_in_for_the_stimulators_own(stimulator):
    check_arming(Wiring(stimulator, stop_switch_pin=16), person=True)
    with pytest.raises(InputError, match="stop switch"):
        check_arming(Wiring(stimulator), person=True)


@pytest.mark.parametrize("stimulator", ["gpio:17", "relay:/dev/serial/by-id/relay"])
def test_the_receipt_tells_the_therapist_what_a_gate_cannot_do(device, prescribe, stimulator):
    set_up(device, {"stimulator": stimulator})
    assert main(["install", str(prescribe()), "--root", str(device.root)]) == 0
    (receipt,) = device.receipts.iterdir()
    for words in ("cannot set or limit its current", "channel 1 to 18 mA", "computer hangs"):
        assert words in receipt.read_text()


def test_a_heartbeat_gate_lifts_the_warning_about_a_hang():
    (text,) = caveats(Wiring("gpio:17", heartbeat_pin=27), practice_dose(["move"]))
    assert "hangs" not in text
