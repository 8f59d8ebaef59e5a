"""Each serial driver against its emulator, through a pseudo-terminal."""

import contextlib
import time

import pytest
from timed_trains import mid_update

from volition.errors import FaultError
from volition.hw.emulators.port import Port
from volition.hw.emulators.rehamove3 import RehaMove3Emulator
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.hw.emulators.relay import RelayEmulator
from volition.hw.stimulators import Wiring, connect, force_off, rehamove3, rehastim2
from volition.hw.stimulators import sciencemode2 as two
from volition.hw.stimulators import sciencemode3 as three
from volition.hw.stimulators.sciencemode import Packet

EMULATORS = {"rehastim2": RehaStim2Emulator, "rehamove3": RehaMove3Emulator, "relay": RelayEmulator}
PULSED = ["rehastim2", "rehamove3"]


@contextlib.contextmanager
def rig(kind, *faults):
    with Port(emulator := EMULATORS[kind]()) as port:
        for fault in faults:
            port.fail(fault)
        output = connect(Wiring(f"{kind}:{port.path}"))
        try:
            yield emulator, port, output
        finally:
            with contextlib.suppress(FaultError):
                output.close()


def until(done, output=None, *pulse, leased=True):
    """As the guard does: poll, then drive."""
    ends_s = time.monotonic() + 10
    while not done():
        assert time.monotonic() < ends_s
        if output:
            output.poll(leased=leased)
        if pulse:
            output.drive(*pulse)
        time.sleep(0.003)


@pytest.mark.parametrize(("kind", "given_ma"), [("rehastim2", 18), ("rehamove3", 19.5)])
def test_pulses_are_rounded_down_and_reach_each_channel(kind, given_ma):
    with rig(kind) as (emulator, _, output):
        output.drive(2, 0.49, 240)
        until(lambda: len(emulator.pulses) >= 70, output, 1, 19.99, 240)  # packet numbers wrap
        until(lambda: emulator.pulses[-1].channel == 4, output, 4, 19.99, 240)
    assert {pulse[1:] for pulse in emulator.pulses} == {(1, given_ma, 240), (4, given_ma, 240)}
    sent = two.PULSE if kind == "rehastim2" else three.PULSE
    assert sum(p.command == sent for _, p in emulator.received) == len(emulator.pulses)
    assert not emulator.violations
    assert kind == "rehastim2" or not emulator.high_voltage


@pytest.mark.parametrize("kind", PULSED)
def test_a_pulse_out_of_range_is_refused(kind):
    with rig(kind) as (emulator, _, output):
        short = (1, 10, 19 if kind == "rehastim2" else 0)
        for pulse in (0, 10, 99), (9, 10, 99), (1, 131, 99), (1, float("nan"), 99), short:
            with pytest.raises(FaultError, match="cannot give"):
                output.drive(*pulse)
    assert not emulator.pulses


@pytest.mark.parametrize(
    ("kind", "fault", "words"),
    [
        *[(kind, "unplug", "unplugged") for kind in EMULATORS],
        *[(kind, "stuck", "no more commands|stopped answering") for kind in EMULATORS],
        *[(kind, "silent", "stopped answering") for kind in PULSED],
        *[(kind, "garbled", "unreadable") for kind in PULSED],
        *[(kind, "reset", "reset") for kind in PULSED],
        *[(kind, "electrode-3", "electrode error on channel 3") for kind in PULSED],
        ("rehastim2", "stop-switch", "stop switch"),
        ("rehastim2", "module", "module"),
        ("rehamove3", "module", "reports error"),
    ],
)
def test_a_fault_in_a_train_is_named(kind, fault, words):
    with rig(kind) as (emulator, port, output):
        felt = emulator.changes if kind == "relay" else emulator.pulses
        until(lambda: felt, output, 3, 10, 200)
        before = len(felt)
        port.fail(fault)
        with pytest.raises(FaultError, match=words):
            until(lambda: False, output, 3, 10, 200)
    assert len(felt) <= before + 2
    assert not emulator.violations


@pytest.mark.parametrize("kind", PULSED)
def test_a_slow_start_is_waited_for_and_a_busy_host_is_no_fault(kind):
    with rig(kind, "slow-start") as (emulator, _, output):
        output.drive(1, 10, 200)
        time.sleep(rehastim2.ACK_S + 0.1)
        until(lambda: len(emulator.pulses) > 1, output, 1, 10, 200)
    assert not emulator.violations


@pytest.mark.parametrize("kind", PULSED)
def test_a_silent_device_is_refused(kind, monkeypatch):
    for driver in rehastim2, rehamove3:
        monkeypatch.setattr(driver, "HANDSHAKE_S", 0.1)
    with pytest.raises(FaultError, match="does not answer"), rig(kind, "silent"):
        pass


def test_a_rehastim_with_its_stop_switch_pressed_is_refused():
    with pytest.raises(FaultError, match="stop switch"), rig("rehastim2", "stop-switch"):
        pass


def test_the_watchdog_is_fed_only_while_leased_and_a_reset_at_rest_is_harmless():
    with rig("rehastim2") as (emulator, _, output):
        until(lambda: emulator.resets, output, leased=False)
        assert two.WATCHDOG not in [packet.command for _, packet in emulator.received]
        until(lambda: emulator.received[-1][1].command == two.WATCHDOG, output)
        until(lambda: emulator.pulses, output, 5, 10, 200)
    assert not emulator.violations


def test_a_train_that_starts_as_the_watchdog_expires_waits_for_the_handshake():
    with rig("rehastim2") as (emulator, port, output):
        time.sleep(1.05)
        output.poll(leased=True)
        output.drive(1, 10, 200)
        port.fail("reset")
        until(lambda: len(emulator.pulses) > 1, output, 1, 10, 200)
    assert emulator.resets


def test_connecting_stops_a_train_that_another_program_left():
    emulator, trains = RehaMove3Emulator(), {1: (20, three.biphasic(10, 200))}
    for packet in (0, three.MID_INIT, b"\0"), (1, three.MID_UPDATE, mid_update(trains, 0)):
        emulator.receive(three.FRAMING.encode(Packet(*packet)), time.monotonic())
    with Port(emulator) as port, contextlib.closing(connect(Wiring(f"rehamove3:{port.path}"))):
        assert emulator.state == three.LOW_LEVEL
    assert not emulator.violations


@pytest.mark.parametrize("kind", EMULATORS)
def test_a_port_is_exclusive_but_force_off_gets_through(kind):
    with rig(kind) as (emulator, port, output):
        wiring = Wiring(f"{kind}:{port.path}")
        with pytest.raises(FaultError, match="another program"):
            connect(wiring)
        output.drive(4, 10, 200)
        until(lambda: emulator.changes if kind == "relay" else emulator.pulses)
        force_off(wiring)
        off = {
            "rehastim2": lambda: emulator.received[-1][1].command == two.STOP,
            "rehamove3": lambda: not emulator.high_voltage,
            "relay": lambda: not emulator.closed,
        }
        until(off[kind])
    assert not emulator.violations


def test_one_relay_is_closed_at_a_time_and_none_at_either_end():
    with rig("relay", "left-on") as (emulator, _, output):
        for channel in 2, 2, 8:
            output.drive(channel, 0, 0)
        output.off()
        until(lambda: len(emulator.changes) == 6)
        output.drive(3, 0, 0)
        output.close()
        until(lambda: len(emulator.changes) == 8)
    expected = [(relay, closed) for relay in (1, 2, 8, 3) for closed in (True, False)]
    assert [change[1:] for change in emulator.changes] == expected


@pytest.mark.parametrize(("name", "words"), [("absent", "no such port"), ("file", "not a usable")])
def test_what_is_no_port_is_named(tmp_path, name, words):
    (tmp_path / "file").touch()
    with pytest.raises(FaultError, match=f"{name}: .*{words}"):
        connect(Wiring(f"rehastim2:{tmp_path / name}"))
