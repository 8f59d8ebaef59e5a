"""What a device refuses, and that a refusal or a kill leaves its bundle whole."""

import json
import os
import stat
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from volition.errors import InputError
from volition.runtime.bundle.format import bundle_bytes, read_bundle
from volition.runtime.device import install as installing
from volition.runtime.device import model_probe
from volition.runtime.device.folder import Device
from volition.runtime.device.install import install
from volition.runtime.device.setup import set_up
from volition.runtime.device.status import status
from volition.runtime.orders.signing import verify
from volition.tools.cli import main


@pytest.fixture
def refused(device, order, put, monkeypatch):
    """With a bundle active, sends a file that must change nothing. Gives the message."""
    with monkeypatch.context() as patch:
        patch.setattr(installing, "probe", lambda bundle: 1.0)
        active = put(order())

    def send(data):
        receipt, after = install(device, data), status(device)
        assert receipt.outcome == "refused"
        assert (after["active_sha256"], after["can_stimulate"]) == (active, True)
        assert after["last_receipt"]["message"] == receipt.message
        assert [path.stem for path in device.bundles.iterdir()] == [active]
        return receipt.message

    return send


def test_an_unsigned_a_changed_and_a_short_file(refused, order, sim_bundle):
    data = order()
    assert "not signed" in refused(sim_bundle.read_bytes())
    assert "changed or damaged" in refused(data[:900] + bytes([data[900] ^ 1]) + data[901:])
    assert "changed or damaged" in refused(data + b"\0")
    for length in (16, 55, 900, len(data) - 1):
        assert "cut short" in refused(data[:length])


def test_the_signature_covers_every_byte(order):
    data = order(bundle=b"a small stand-in")
    verify(data, "x")
    for at in range(len(data)):
        with pytest.raises(InputError):
            verify(data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :], "x")


def test_an_unknown_and_a_revoked_key(refused, order, device, other_key):
    path, fingerprint = other_key
    assert "unknown key" in refused(order(key=path, current_ma=5.0))
    set_up(device, {}, trust=[fingerprint])
    set_up(device, {}, revoke=[fingerprint])
    assert "revoked key" in refused(order(key=path, current_ma=5.0))
    with pytest.raises(InputError, match="revoked for good"):
        set_up(device, {}, trust=[fingerprint])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"patient": "p-018"}, "another patient"),
        ({"patient": "p-018", "stop": True}, "another patient"),
        ({"days": -1}, "expired"),
        ({"age_s": 60}, "older than"),
        ({"age_s": -400 * 86400}, "Check both clocks"),
        ({"current_ma": 25.5}, "over the device's limit"),
    ],
)
def test_a_wrong_order(refused, order, changes, words):
    assert words in refused(order(**changes))


def from_the_future(model):
    model.ir_version = 99


def with_outside_data(model):
    tensor = model.graph.initializer[0]
    tensor.ClearField("raw_data")
    tensor.data_location = onnx.TensorProto.EXTERNAL
    tensor.external_data.add(key="location", value="weights.bin")


def slowed(model):
    """The same output, after 54 billion needless operations."""
    graph = model.graph
    for node in graph.node:
        node.output[:] = ["early" if name == "probabilities" else name for name in node.output]
    graph.initializer.append(numpy_helper.from_array(np.array([3000, 3000]), "x_size"))
    graph.node.extend(
        [
            helper.make_node("ReduceMax", ["early"], ["x_top"], keepdims=0),
            helper.make_node("Expand", ["x_top", "x_size"], ["x_wide"]),
            helper.make_node("MatMul", ["x_wide", "x_wide"], ["x_square"]),
            helper.make_node("ReduceMax", ["x_square"], ["x_large"], keepdims=0),
            helper.make_node("Min", ["early", "x_large"], ["probabilities"]),
        ]
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (from_the_future, "IR version: 99"),
        (with_outside_data, "outside the bundle"),
        (slowed, "too slow"),
    ],
)
def test_a_bad_model(refused, order, sim_bundle, spoil, words):
    bundle = read_bundle(sim_bundle)
    spoil(model := onnx.load_from_string(bundle.onnx))
    spoilt = bundle_bytes(replace(bundle, onnx=model.SerializeToString()))
    assert words in refused(order(bundle=spoilt))


def test_an_unfit_model(refused, order, sim_bundle):
    unfit = bundle_bytes(replace(read_bundle(sim_bundle), validation=None))
    assert "not fit" in refused(order(bundle=unfit))


@pytest.mark.parametrize(
    ("runtime", "patience_s", "words"),
    [
        ("import ctypes; ctypes.string_at(0)", 60, "crashed the runtime (Segmentation fault)"),
        ("import time; time.sleep(600)", 1, "had not finished"),
    ],
)
def test_a_crash_or_a_hang(refused, order, tmp_path, monkeypatch, runtime, patience_s, words):
    """No model is known to do this to onnxruntime, so the child finds a stand-in for it."""
    (tmp_path / "onnxruntime.py").write_text(runtime)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(model_probe, "PATIENCE_S", patience_s)
    assert words in refused(order())


def test_an_oversize_file_is_not_read(device, tmp_path, capsys):
    with (huge := tmp_path / "huge.vol").open("wb") as file:
        file.truncate(2**30)
    before = device.state_path.read_bytes()
    tracemalloc.start()
    try:
        assert main(["install", str(huge), "--root", str(device.root)]) == 2
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    assert "the limit is 32 MiB" in capsys.readouterr().err
    assert device.state_path.read_bytes() == before


def test_a_good_bundle_is_installed_and_private(device, prescribe, capsys):
    assert main(["install", str(prescribe()), "--root", str(device.root), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sha256"] == status(device)["active_sha256"]
    for path in (device.root, *device.root.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path


# Installs into copy after copy of a device, and dies one file-system step later each time.
KILLER = """
import itertools, os, shutil, signal, sys
from pathlib import Path
from volition.runtime.device import install
from volition.runtime.device.folder import Device

root, data = sys.argv[1], Path(sys.argv[2]).read_bytes()
install.probe = lambda bundle: 1.0  # it touches no file
STEPS = {"open", "write", "flush", "fsync", "replace", "unlink", "flock", "close"}
for last in itertools.count():
    copy = Path(shutil.copytree(root, f"{root}-{last}"))
    if (child := os.fork()) == 0:
        steps = itertools.count()
        def step(frame, event, called):
            if event == "c_call" and called.__name__ in STEPS and next(steps) == last:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.setprofile(step)
        install.install(Device(copy), data)
        os._exit(0)
    if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
        print(last)
        sys.exit(code)
"""


def test_a_kill_at_any_step_leaves_a_whole_bundle(device, order, put, tmp_path, no_probe):
    for _ in range(4):  # so that the installation also deletes one
        old = put(order())
    (path := tmp_path / "new.vol").write_bytes(data := order(current_ma=20.0))
    new = verify(data, "new").sha256
    steps = int(subprocess.check_output([sys.executable, "-c", KILLER, device.root, path]))
    found = []
    for step in range(steps):
        copy = Device(tmp_path / f"device-{step}")
        after = status(copy)
        assert after["can_stimulate"], (step, after)
        found.append(after["active_sha256"])
        assert install(copy, data).active_sha256 == new
    assert steps > 20
    assert set(found) == {old, new}
    assert found == sorted(found, key=new.__eq__)
