"""The guard's loop on a scripted clock, and its client against a real guard."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import astuple
from itertools import pairwise
from types import SimpleNamespace

import pytest
from fakes.fake_header import Header
from rigs.fault_rig import wait_for

from volition.errors import FaultError
from volition.hw.emulators.port import Port
from volition.hw.emulators.relay import RelayEmulator
from volition.hw.stimulators import TRAITS, Wiring
from volition.hw.stimulators.lease import LEASE_S, Pulses
from volition.runtime.guard import __main__ as process
from volition.runtime.guard.client import Guarded
from volition.runtime.guard.rules import Limit, Rules

LIMIT = Limit(1, 20.0, 200, 40.0, duration_s=10.0, ramp_s=0.0, min_rest_s=1.0)
PULSES = Pulses(1, 1, 20.0, 200, 40.0)


class World:
    """The guard's clock, line, output and stop switch. Leases are (when sent, pulses)."""

    def __init__(self, leases, stall=(0, 0), pressed_s=99):
        self.now_s, self.log = 0.0, []
        self._stall, self._pressed_s = stall, pressed_s
        self._packets = [
            (at_s, json.dumps({"sent_s": at_s, "pulses": pulses and astuple(pulses)}))
            for at_s, pulses in leases
        ] + [(1.0, "")]

    def run(self, monkeypatch):
        monkeypatch.setattr(process, "time", SimpleNamespace(monotonic=lambda: self.now_s))
        monkeypatch.setattr(process, "select", self)
        process.guard(self, self, Rules([LIMIT], 5), Wiring(), self)
        return self

    def select(self, readers, _writers, _errors, wait_s):
        self.now_s = max(self.now_s, min(self.now_s + wait_s, self._packets[0][0])) + 1e-6
        if self._stall[0] < self.now_s < self._stall[1]:
            self.now_s = self._stall[1]
        return [readers if self._packets[0][0] <= self.now_s else []]

    def recv(self, _size):
        return self._packets.pop(0)[1]

    def send(self, data, _flags):
        self.log.append(("told on" if json.loads(data)["on"] else "told off", self.now_s))

    def pressed(self):
        return self.now_s > self._pressed_s

    def drive(self, *_):
        self.log.append(("pulse", self.now_s))

    def off(self):
        self.log.append(("off", self.now_s))

    def poll(self, *, leased):
        self.log.append(("leased" if leased else "unleased", self.now_s))

    def times_s(self, what):
        return [at_s for name, at_s in self.log if name == what]


def leases(count):
    return [(0.05 * tick, PULSES) for tick in range(count)]


def test_pulses_keep_their_rate_and_end_with_the_lease_as_keep_alives_do(monkeypatch):
    world = World(leases(5)).run(monkeypatch)
    assert world.times_s("pulse") == pytest.approx([n / 40 for n in range(14)], abs=1e-3)
    assert world.times_s("off") == pytest.approx([0.2 + LEASE_S], abs=0.011)
    assert 0.3 < max(world.times_s("leased")) < 0.2 + LEASE_S < min(world.times_s("unleased"))


def test_it_says_that_it_is_on_before_it_is_and_while_it_is_and_then_that_it_is_off(monkeypatch):
    world = World(leases(1)).run(monkeypatch)
    assert world.log.index(("told on", world.times_s("told on")[0])) < [
        name for name, _ in world.log
    ].index("pulse")
    assert max(world.times_s("told on")) > 0.1
    assert world.times_s("told off") == world.times_s("off") != []


def test_missed_pulses_are_not_made_up(monkeypatch):
    times_s = World(leases(10), stall=(0.11, 0.21)).run(monkeypatch).times_s("pulse")
    assert times_s[-1] > 0.5
    assert min(b - a for a, b in pairwise(times_s)) >= 0.8 / 40


def test_a_lease_that_was_withdrawn_in_a_stall_gives_nothing(monkeypatch):
    world = World([(0.1, PULSES), (0.15, None)], stall=(0.05, 0.16)).run(monkeypatch)
    assert not world.times_s("pulse")


def test_no_pulse_follows_the_stop_switch(monkeypatch):
    world = World(leases(10), pressed_s=0.21)
    with pytest.raises(FaultError, match="stop switch"):
        world.run(monkeypatch)
    assert 0.19 < world.times_s("pulse")[-1] < 0.21


@pytest.fixture
def relay():
    """A real guard, a relay that it has closed, and the relay's port."""
    with Port(emulator := RelayEmulator()) as port:
        guarded = Guarded(Wiring(f"relay:{port.path}"), [LIMIT], 5)
        guarded.wait_until_ready()
        port.fail("left-on")  # so that it is closed even if a busy machine lets the lease lapse
        guarded.renew(PULSES)
        yield guarded, emulator, port
        with contextlib.suppress(FaultError):
            guarded.close()


@pytest.mark.parametrize(
    ("number", "cause"),
    [(signal.SIGKILL, "died"), (signal.SIGSTOP, "stopped answering"), (signal.SIGTERM, "termin")],
)
def test_a_lost_guard_is_switched_off_and_latches(relay, number, cause):
    guarded, emulator, _ = relay
    guarded.process.send_signal(number)
    with contextlib.suppress(FaultError):
        guarded.renew(PULSES)
    assert wait_for(lambda: guarded.process.poll() is not None, 10)
    assert wait_for(lambda: guarded._fault, 10)
    if number != signal.SIGTERM:  # a guard that ends by itself opens only what it closed
        assert wait_for(lambda: not emulator.closed, 10)
    for call in (guarded.off, lambda: guarded.renew(PULSES)):
        with pytest.raises(FaultError, match=cause):
            call()


def test_an_open_gate_is_given_less_patience_than_a_pulsed_stimulator(request, monkeypatch):
    monkeypatch.setattr("volition.runtime.guard.client._QUIET_S", 3600)
    guarded, emulator, _ = request.getfixturevalue("relay")
    guarded.process.send_signal(signal.SIGSTOP)
    with contextlib.suppress(FaultError):
        for _ in range(200):
            guarded.renew(PULSES)
            time.sleep(0.05)
    assert "stopped answering" in guarded._fault.message
    assert wait_for(lambda: not emulator.closed, 10)


def test_an_output_that_could_not_be_stopped_is_never_kept_quiet(relay):
    guarded, _, port = relay
    port.fail("stuck")
    guarded.process.kill()
    guarded._watcher.join(10)
    with pytest.raises(FaultError, match="switch it off"):
        guarded.close()


def test_a_pressed_stop_switch_does_not_arm(tmp_path, monkeypatch):
    for name, value in Header(tmp_path).environment.items():
        monkeypatch.setitem(os.environ, name, value)
    with (
        contextlib.closing(Guarded(Wiring("sim", 16), [LIMIT], 5)) as guarded,
        pytest.raises(FaultError, match="not plugged in"),
    ):
        guarded.wait_until_ready()


def test_the_guard_and_safe_off_load_no_numpy():
    modules = ["runtime.guard.__main__", "runtime.guard.safe_off", "tools.cli.commands.safe_off"]
    modules += ["hw.stop_switch", *(f"hw.stimulators.{name}" for name in TRAITS)]
    imports = "".join(f"import volition.{name};" for name in modules)
    code = f"{imports}import sys;print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "serial" in loaded
    assert "numpy" not in loaded
