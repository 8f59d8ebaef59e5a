"""The GPIO output and the stop switch, against fakes of both libraries."""

import contextlib
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from volition.errors import FaultError, InputError
from volition.hw.stimulators import Wiring, connect, force_off
from volition.hw.stop_switch import StopSwitch

FAKES = Path(__file__).parents[2] / "fakes"
BOTH = pytest.mark.parametrize("library", ["gpiod", "RPi.GPIO"])


@pytest.fixture
def header(tmp_path, monkeypatch):
    def loaded():
        return [name for name in sys.modules if name.split(".")[0] in ("gpiod", "RPi")]

    real = {name: sys.modules.pop(name) for name in loaded()}
    monkeypatch.syspath_prepend(FAKES)
    monkeypatch.setenv("VOLITION_FAKE_GPIO", str(tmp_path))
    yield runpy.run_path(str(FAKES / "fake_header.py"))["Header"](tmp_path)
    for name in loaded():
        del sys.modules[name]
    sys.modules.update(real)


@BOTH
def test_the_heartbeat_moves_only_with_drive_and_closing_leaves_both_low(header, library):
    header.set(17, True)
    output = connect(Wiring("gpio:17", heartbeat_pin=27, gpio_library=library))
    assert not header.level(17)
    for _ in range(5):
        output.drive(1, 0, 0)
        output.poll(leased=True)
    assert (header.level(17), len(header.edges(27))) == (True, 5)
    output.close()
    assert (header.level(17), header.level(27)) == (False, False)


@BOTH
def test_force_off_lowers_what_a_dead_process_left_high(header, library):
    wiring = Wiring("gpio:17", heartbeat_pin=27, gpio_library=library)
    code = f"from volition.hw.stimulators import *; connect({wiring}).drive(1, 0, 0)"
    subprocess.run([sys.executable, "-c", code], env=os.environ | header.environment, check=True)
    assert (header.level(17), header.level(27)) == (True, True)
    force_off(wiring)
    assert (header.level(17), header.level(27)) == (False, False)


@pytest.mark.parametrize(
    "wiring",
    [
        *[Wiring(f"gpio:{pin}") for pin in (4, 14, 99, "x")],
        Wiring("gpio:17", heartbeat_pin=8),
        Wiring("gpio:17", heartbeat_pin=17),
        Wiring("gpio:17", stop_switch_pin=17),
        Wiring("gpio:17", gpio_library="mock"),
    ],
)
def test_unsafe_wiring_is_refused_before_a_pin_is_touched(header, wiring):
    with pytest.raises(InputError):
        connect(wiring)
    assert not list(header.folder.iterdir())


def test_a_pin_in_use_is_refused(header):
    with contextlib.closing(connect(Wiring("gpio:17"))), pytest.raises(FaultError, match="busy"):
        connect(Wiring("gpio:17"))


@BOTH
def test_nothing_falls_back_when_there_is_no_header(header, library):
    header.fail("no-chip")
    with pytest.raises(FaultError, match="Raspberry Pi"):
        connect(Wiring("gpio:17", gpio_library=library))


@BOTH
def test_a_press_between_two_looks_is_kept(header, library):
    header.release(16)
    with contextlib.closing(StopSwitch(Wiring(stop_switch_pin=16, gpio_library=library))) as switch:
        assert not switch.pressed()
        header.press(16)
        header.release(16)
        assert [switch.pressed(), switch.pressed()] == [True, True]


@BOTH
def test_no_lead_is_a_press(header, library):
    with contextlib.closing(StopSwitch(Wiring(stop_switch_pin=16, gpio_library=library))) as switch:
        assert switch.pressed()


def test_a_switch_whose_edges_cannot_be_watched_is_refused(header):
    header.fail("no-edges")
    with pytest.raises(FaultError, match="Use gpiod"):
        StopSwitch(Wiring(stop_switch_pin=16, gpio_library="RPi.GPIO"))
