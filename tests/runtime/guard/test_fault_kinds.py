"""What a real guard says of each fault: its kind, and whether the output may still be on."""

import contextlib
import os
import signal
import time
from dataclasses import replace

import pytest
from fakes.fake_header import Header
from rigs.fault_rig import EMULATORS, wait_for

from volition.errors import FaultError, FaultKind
from volition.hw.emulators.port import Port
from volition.hw.stimulators import Wiring
from volition.hw.stimulators.lease import Pulses
from volition.runtime.guard.client import Guarded
from volition.runtime.guard.rules import Limit

LIMIT = Limit(1, 20.0, 200, 40.0, duration_s=60.0, ramp_s=0.0, min_rest_s=0.0)
PULSES = Pulses(1, 1, 20.0, 200, 40.0)


def final_fault(wiring, provoke=lambda guarded: None, pulses=PULSES, limit=LIMIT):
    """Asks for pulses until something fails, and gives all that is known after closing."""
    guarded = Guarded(wiring, [limit], 10_000)

    def stimulate():
        guarded.wait_until_ready()
        guarded.renew(pulses)
        provoke(guarded)
        for step in range(600):  # a new train now and then, since a busy machine ends them
            guarded.renew(replace(pulses, train=1 + step // 5))
            time.sleep(0.05)

    with pytest.raises(FaultError) as raised, contextlib.closing(guarded):
        stimulate()
    return raised.value.fault


@pytest.mark.parametrize(
    ("device", "fault", "kind", "may_be_on"),
    [
        ("rehastim2", "electrode", FaultKind.PADS, False),
        ("rehastim2", "stop-switch", FaultKind.STOP_SWITCH, False),
        ("rehastim2", "module", FaultKind.STIMULATOR, False),
        ("rehastim2", "unplug", FaultKind.STIMULATOR, False),  # no command, so no pulse
        ("rehamove3", "electrode", FaultKind.PADS, False),
        ("rehamove3", "reset", FaultKind.STIMULATOR, False),
        ("rehamove3", "silent", FaultKind.STIMULATOR, True),  # its high voltage has no watchdog
        ("rehamove3", "unplug", FaultKind.STIMULATOR, True),
        ("relay", "unplug", FaultKind.STIMULATOR, True),
        ("relay", "stuck", FaultKind.STIMULATOR, True),
    ],
)
def test_a_stimulators_fault_keeps_its_kind_through_the_guard(device, fault, kind, may_be_on):
    with Port(EMULATORS[device]()) as port:
        found = final_fault(Wiring(f"{device}:{port.path}"), lambda _: port.fail(fault))
    assert (found.kind, found.output_may_be_on) == (kind, may_be_on)
    assert ("switch it off." in found.message.lower()) == may_be_on


@pytest.mark.parametrize("reachable", [True, False])
def test_a_killed_guard_leaves_doubt_only_if_the_relay_is_out_of_reach(reachable):
    def kill(guarded):
        guarded.process.send_signal(signal.SIGSTOP)
        if not reachable:
            port.fail("stuck")
        guarded.process.kill()

    with Port(relay := EMULATORS["relay"]()) as port:
        found = final_fault(Wiring(f"relay:{port.path}"), kill)
        assert not reachable or wait_for(lambda: not relay.closed, 10)
    assert (found.kind, found.output_may_be_on) == (FaultKind.OTHER, not reachable)


@pytest.mark.parametrize("device", EMULATORS)
def test_a_stimulator_that_was_never_plugged_in_is_not_said_to_be_on(device, tmp_path):
    found = final_fault(Wiring(f"{device}:{tmp_path}/none"))
    assert (found.kind, found.output_may_be_on) == (FaultKind.STIMULATOR, False)


def test_wrong_settings_are_not_blamed_on_the_stimulator(tmp_path):
    (tmp_path / "file").touch()
    assert final_fault(Wiring(f"relay:{tmp_path}/file")).kind is FaultKind.SETUP
    assert final_fault(Wiring("gpio:4")).kind is FaultKind.SETUP
    with Port(EMULATORS["rehamove3"]()) as port:
        fifth = {"pulses": replace(PULSES, channel=5), "limit": replace(LIMIT, channel=5)}
        assert final_fault(Wiring(f"rehamove3:{port.path}"), **fifth).kind is FaultKind.SETUP


def test_a_stop_switch_on_a_pin_is_named_before_and_in_a_train(tmp_path, monkeypatch):
    header = Header(tmp_path)
    for name, value in header.environment.items():
        monkeypatch.setitem(os.environ, name, value)
    assert final_fault(Wiring("gpio:17", 16)).kind is FaultKind.STOP_SWITCH
    header.release(16)
    found = final_fault(Wiring("gpio:17", 16), lambda _: header.press(16))
    assert (found.kind, found.output_may_be_on) == (FaultKind.STOP_SWITCH, False)
    assert not header.level(17)
