"""Impedance over a poor radio, against the emulator."""

import numpy as np
import pytest

from volition.errors import FaultError, FaultKind
from volition.hw.emulators import cyton as emulator
from volition.hw.emulators.port import Port
from volition.hw.sources import cyton_impedance
from volition.tools.emulate import cyton_tape


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(emulator, "_RESET_S", 0.01)
    monkeypatch.setattr(cyton_impedance, "_SETTLE_S", 0.1)


def measure(fault, daisy=False, lose_every=150):
    tape = cyton_tape(None, None, daisy)
    board = emulator.CytonEmulator(tape, daisy)
    board.impedance_ohm = np.linspace(5000, 80_000, len(tape.channels))
    board.lose_every = lose_every
    with Port(board) as port:
        port.fail(fault)
        found = cyton_impedance.measure_impedance(port.path, tape.channels)
    assert not board.testing
    assert not board.violations
    return list(found.values()), board.impedance_ohm


@pytest.mark.parametrize("daisy", [False, True])
@pytest.mark.parametrize(("fault", "lose_every"), [("lossy", 150), ("lossy", 49), ("lumps", 150)])
def test_lost_and_late_packets_do_not_change_it(fault, lose_every, daisy):
    np.testing.assert_allclose(*measure(fault, daisy, lose_every), atol=700)


@pytest.mark.parametrize(
    ("fault", "daisy", "kind"),
    [("lossy", True, FaultKind.RADIO), ("silent", False, FaultKind.HEADSET)],
)
def test_what_cannot_be_measured_names_its_cause(fault, daisy, kind, monkeypatch):
    monkeypatch.setattr(cyton_impedance, "_PATIENCE_S", 2.0)
    with pytest.raises(FaultError) as raised:
        measure(fault, daisy, lose_every=5)
    assert raised.value.fault.kind is kind
