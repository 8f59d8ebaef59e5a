"""Always with --root or --stim: with neither, it would end the guards of other tests."""

import contextlib
import signal
import socket
import subprocess
import sys

import pytest
from fakes.fake_header import Header
from rigs.fault_rig import Rig, alive, wait_for

from volition.hw.emulators.port import Port
from volition.hw.emulators.relay import RelayEmulator
from volition.hw.stimulators import Wiring
from volition.runtime.guard.client import Guarded


@pytest.mark.parametrize("option", ["--root", "--stim"])
def test_a_relay_left_on_is_opened_even_with_broken_settings(volition, tmp_path, option):
    with Port(relay := RelayEmulator()) as port:
        port.fail("left-on")
        name = f"relay:{port.path}"
        (tmp_path / "settings.toml").write_bytes(b'[[ \xff\x81 = \nstimulator = "' + name.encode())
        volition("safe-off", option, tmp_path if option == "--root" else name)
        assert wait_for(lambda: not relay.closed, 10)


def test_a_slip_in_the_other_gpio_settings_keeps_no_pin_high(volition, tmp_path, monkeypatch):
    (header := Header(tmp_path)).set(17, True)
    for name, value in header.environment.items():
        monkeypatch.setenv(name, value)
    text = 'stimulator = "gpio:17"\ngpio_library = "gpoid"\nheartbeat_pin = 99\n'
    (tmp_path / "settings.toml").write_text(text)
    volition("safe-off", "--root", tmp_path)
    assert not header.level(17)


def test_with_runtime_and_guard_frozen_it_switches_off_for_good(volition, tmp_path):
    with contextlib.ExitStack() as held:
        rig = Rig("relay", tmp_path, held)
        assert wait_for(rig.on, 60)
        rig.inject("both frozen")
        volition("safe-off", "--stim", f"relay:{rig.port.path}")
        assert wait_for(lambda: not rig.on(), 10)
        assert not alive(*rig.said("guard"))
        edges = rig.edges()
        rig.recover()
        assert wait_for(rig.ended, 10)
        assert rig.edges() == edges


def test_it_finds_this_devices_guard_with_no_settings_and_spares_anothers(volition, tmp_path):
    ours, theirs = (Guarded(Wiring(), [], 1, str(tmp_path.resolve() / name)) for name in "ab")
    with contextlib.closing(theirs):
        ours.wait_until_ready()
        volition("safe-off", "--root", tmp_path / "a")
        assert ours.process.wait(10) == -signal.SIGKILL
        assert theirs.process.poll() is None


def test_an_output_out_of_reach_is_status_1(volition, tmp_path):
    done = volition("safe-off", "--stim", f"relay:{tmp_path}/none", check=False)
    assert done.returncode == 1
    assert "NOT OFF" in done.stdout + done.stderr


def test_it_finds_a_guard_that_the_first_release_started(volition, tmp_path):
    """After an upgrade one may still be running. This is that release's command line, verbatim."""
    with Port(relay := RelayEmulator()) as port:
        wiring = (
            f'{{"stimulator": "relay:{port.path}", "stop_switch_pin": null, '
            '"heartbeat_pin": null, "gpio_library": "gpiod"}'
        )
        root = str(tmp_path.resolve())
        command = [sys.executable, "-P", "-m", "volition.runtime.guard", wiring, root]
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs, subprocess.Popen(command, stdin=theirs.fileno()) as guard, ours:
            ours.settimeout(30)
            ours.send(b'{"limits": [], "most_trains": 1}')
            assert ours.recv(100) == b'{"on": false}'
            port.fail("left-on")
            volition("safe-off", "--root", tmp_path)
            assert guard.wait(10) == -signal.SIGKILL
        assert wait_for(lambda: not relay.closed, 10)
