import json
import os
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from volition.hw.emulators import cyton as emulator
from volition.hw.emulators.port import Port
from volition.hw.emulators.rehamove3 import RehaMove3Emulator
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.hw.emulators.relay import RelayEmulator
from volition.hw.sources.base import Chunk
from volition.hw.sources.cyton import open_cyton
from volition.runtime.device.install import install
from volition.tools.cli import main
from volition.tools.doctor import eeg
from volition.tools.doctor import run as doctor
from volition.tools.doctor.finding import Finding
from volition.tools.doctor.host import check_library, check_port, check_strict_gpiod, check_timer
from volition.tools.doctor.run import Checkup, examine
from volition.tools.emulate import MONTAGE_8, cyton_tape


@pytest.fixture
def cyton(monkeypatch):
    monkeypatch.setattr(emulator, "_RESET_S", 0.01)
    board = emulator.CytonEmulator(cyton_tape(None, None, False), False)
    with Port(board) as port:
        yield port, board


@pytest.fixture
def findings(monkeypatch):
    """Without the slow checks, which have tests of their own."""
    monkeypatch.setattr(doctor, "check_library", lambda name: Finding(name, "ok", "loads"))
    monkeypatch.setattr(eeg, "measure_impedance", lambda *_: {})
    return lambda **given: {each.check: each for each in examine(Checkup(seconds=1, **given))}


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_field_fault_6_the_command_names_the_one_loose_electrode(cyton, capsys):
    port, board = cyton
    port.fail("loose")
    source = ["--source", f"cyton:{port.path}", "--electrodes", ",".join(MONTAGE_8)]
    assert main(["doctor", *source, "--duration=1.5", "--json"]) == 1
    checks = {each["check"]: each for each in json.loads(capsys.readouterr().out)["checks"]}
    assert [name for name, each in checks.items() if each["verdict"] == "failed"] == ["impedance"]
    assert {"onnxruntime", "rate", "burstiness", "losses", "signal"} < checks.keys()
    assert "kΩ: C4. Reseat" in checks["impedance"]["remedy"]
    assert not (board.testing)
    assert not (board.violations)


def test_field_fault_1_lumps_fail_and_name_the_latency_timer(cyton, findings):
    port, _ = cyton
    port.fail("lumps")
    port.fail("railed")
    found = findings(source=f"cyton:{port.path}", electrodes=MONTAGE_8)
    assert found["burstiness"].verdict == found["signal"].verdict == "failed"
    assert "latency timer" in found["burstiness"].remedy
    assert "C4 (railed)" in found["signal"].found


@pytest.mark.parametrize(("true_hz", "verdict"), [(125, "failed"), (248, "ok")])
def test_field_fault_5_the_measured_rate_is_set_against_the_declared_one(true_hz, verdict):
    arrivals = [
        (n * 10 / true_hz + 0.1 * (n == 49), Chunk(np.zeros((10, 1)), 0)) for n in range(50)
    ]
    rate, *others = eeg.check_stream(arrivals, 250)
    assert (rate.verdict, rate.found) == (verdict, f"{true_hz}.0 Hz measured, 250 Hz declared")
    assert {each.verdict for each in others} == {"ok"}


@pytest.mark.parametrize(("made_up", "verdict"), [(2, "ok"), (8, "warning")])
def test_a_link_that_is_bridged_says_its_share_and_warns_near_the_limit(made_up, verdict):
    arrivals = [(n / 25, Chunk(np.zeros((10, 1)), 0, made_up=n % 10 < made_up)) for n in range(50)]
    *_, losses = eeg.check_stream(arrivals, 250)
    assert losses.verdict == verdict
    assert f"{made_up}.0% of the samples" in losses.found


def test_field_fault_7_a_library_that_will_not_load_or_crashes_gets_a_remedy(tmp_path, monkeypatch):
    assert check_library("brainflow").verdict == "ok"
    write(tmp_path / "brainflow.py", "raise OSError('wrong ELF class')")
    write(tmp_path / "onnxruntime.py", "import signal; signal.raise_signal(signal.SIGILL)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    found = {each.check: each for each in examine(Checkup(source="brainflow:synthetic"))}
    assert found["brainflow"].verdict == found["onnxruntime"].verdict == "failed"
    assert "wrong ELF class" in found["brainflow"].found
    assert "cyton:PORT" in found["brainflow"].remedy
    assert "Illegal instruction" in found["onnxruntime"].found


@pytest.mark.parametrize(("timer", "verdict"), [("16\n", "failed"), ("1\n", "ok")])
def test_the_ftdi_timer_is_found_through_a_ports_lasting_name(tmp_path, timer, verdict):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB3")
    assert check_timer("timer", str(tmp_path / "by-id"), tmp_path) == []
    write(tmp_path / "sys/bus/usb-serial/devices/ttyUSB3/latency_timer", timer)
    assert check_timer("timer", str(tmp_path / "by-id"), tmp_path)[0].verdict == verdict


@pytest.mark.parametrize("driver", ["pinctrl_bcm2835", "pinctrl_rp1"])
def test_strict_gpiod(tmp_path, driver):
    assert check_strict_gpiod("gpiod", tmp_path).verdict == "warning"
    for value, verdict in (("Y\n", "failed"), ("N\n", "ok")):
        write(tmp_path / "sys/module" / driver / "parameters/persist_gpio_outputs", value)
        assert check_strict_gpiod("gpiod", tmp_path).verdict == verdict
    assert check_strict_gpiod("RPi.GPIO", tmp_path).verdict == "warning"


def test_an_absent_or_busy_port_fails(cyton, tmp_path):
    assert "Plug it in" in check_port("port", str(tmp_path / "absent")).remedy
    assert "no serial port" in check_port("port", str(tmp_path)).found
    with closing(open_cyton(cyton[0].path, MONTAGE_8)):
        assert "in use" in check_port("port", cyton[0].path).found


def test_ports_are_left_alone_during_a_session(cyton, device, findings):
    port, board = cyton
    with device.lock("session"):
        found = findings(device=device, source=f"cyton:{port.path}", electrodes=MONTAGE_8)
    assert "session is running" in found["ports"].found
    assert not board.sent_s


def test_a_devices_folder(cyton, device, prescribe, findings):
    assert findings(device=device)["prescription"].verdict == "failed"
    assert install(device, prescribe().read_bytes()).accepted
    assert "failed" not in {each.verdict for each in findings(device=device).values()}
    found = findings(device=device, source=f"cyton:{cyton[0].path}", electrodes=MONTAGE_8)
    assert "has no channel Fz" in found["model"].found

    state, text = device.state(), device.settings_path.read_text()
    device.save(replace(state, clock=replace(state.clock, wall_s=state.clock.wall_s + 86400)))
    text = text.replace("max_current_ma = 25.0", "max_current_ma = 0.0")
    write(device.settings_path, text.replace("keep_free_mib = 500", f"keep_free_mib = {2**40}"))
    found = findings(device=device)
    assert "already seen" in found["clock"].found
    assert (found["limits"].verdict, found["disk"].verdict) == ("failed", "warning")
    write(device.state_path, "{")
    assert findings(device=device)["state"].verdict == "failed"


def test_a_misspelt_stimulator_is_bad_usage(capsys):
    assert main(["doctor", "--stim", "relai:x"]) == 2
    assert "relay:PORT" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "emulate", "stimulator", "stop_switch"),
    [
        ("rehastim2", RehaStim2Emulator, "ok", "ok"),
        ("rehamove3", RehaMove3Emulator, "ok", "failed"),
        ("relay", RelayEmulator, "warning", "failed"),
    ],
)
def test_a_stimulator_is_greeted_and_never_driven(findings, kind, emulate, stimulator, stop_switch):
    box = emulate()
    with Port(box) as port:
        found = findings(stimulator=f"{kind}:{port.path}")
    assert (found["stimulator"].verdict, found["stop switch"].verdict) == (stimulator, stop_switch)
    assert not (box.changes if kind == "relay" else box.pulses)
    assert not box.violations
