"""The plain install on an emulated Pi 4 core gives what this machine gives.

Emulation shows that the wheels load and the numbers agree. It says nothing about speed.
"""

import csv
import json
import math
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import MONTAGE_16
from volition.models.formats.read import read_recording
from volition.runtime.bundle.format import read_bundle

ROOT = Path(__file__).parents[1]
PYTHON = ROOT / ".venv" / "arm" / "bin" / "python"
PERSON = "S002"  # whose EEG passes the built-in models' signal checks, set on simulated EEG

pytestmark = [
    pytest.mark.skipif(
        not PYTHON.exists(), reason="no ARM root: install qemu-user-static, then `make arm`"
    ),
    pytest.mark.xdist_group("arm"),  # so that the model is trained once
]


# One process runs every command, since starting one costs 5 s under emulation.
COMMAND_LOOP = """
import contextlib, io, json, platform, sys
from volition.tools.cli import main

for line in sys.stdin:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main(json.loads(line))
    print(json.dumps([platform.machine(), status, printed.getvalue()]), flush=True)
"""


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    """Runs `volition` on aarch64, with none of the host's packages, and gives what it prints."""
    folder = tmp_path_factory.mktemp("arm")
    (folder / "volition").symlink_to(ROOT)
    env = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def run(*args, check=True):
        print(json.dumps(list(map(str, args))), file=process.stdin, flush=True)
        answer = process.stdout.readline()
        assert answer, f"the emulated Python ended with status {process.wait()}"
        machine, status, printed = json.loads(answer)
        assert machine == "aarch64"
        assert not (check and status), printed
        return printed

    with subprocess.Popen([PYTHON, "-c", COMMAND_LOOP], cwd=folder, env=env, **pipes) as process:
        yield run
        process.kill()


@pytest.fixture(scope="module")
def model(data, volition, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m.vol"
    runs = [data / f"eegmmidb/{PERSON}/{PERSON}R0{run}.edf" for run in (3, 7)]
    options = ["--classes", "rest=T0,move=T1+T2", "--channels", ",".join(MONTAGE_16)]
    volition("train", *runs, *options, "-o", path)
    return path


def unseen_run(data, seconds, folder):
    """The start of a run that no model here was trained on, as a file."""
    whole = read_recording(data / f"eegmmidb/{PERSON}/{PERSON}R11.edf").with_channels(MONTAGE_16)
    start = replace(whole, samples_uv=whole.samples_uv[: int(seconds * whole.rate_hz)], events=())
    path = folder / "start.edf"
    path.write_bytes(edf_bytes(start))
    return path


def decode_on_both(arm, volition, bundle, recording):
    """The probabilities (ticks, classes) and triggers that both give. Loading is the self-test."""

    def parse(text):
        _, *rows = csv.reader(text.splitlines())
        shares = np.array([[float(cell or "nan") for cell in row[1:-1]] for row in rows])
        return shares, [(row[0], row[-1]) for row in rows if row[-1]]

    shares, triggers = parse(volition("decode", bundle, recording).stdout)
    arm_shares, arm_triggers = parse(arm("decode", bundle, recording))
    np.testing.assert_allclose(arm_shares, shares, rtol=0, atol=1e-4, equal_nan=True)
    assert arm_triggers == triggers
    return shares[np.isfinite(shares).all(axis=1)], triggers


def test_a_model_trained_here_gives_the_same_triggers(arm, volition, model, data, tmp_path):
    _, triggers = decode_on_both(arm, volition, model, unseen_run(data, 32, tmp_path))
    assert len(triggers) >= 3


@pytest.mark.parametrize("decoder", ["lstm", "mcl-swt"])
def test_a_built_in_network_gives_the_same_output(arm, volition, decoder, data, tmp_path):
    bundle = ROOT / "tools" / "reference" / f"{decoder}.vol"
    content = read_bundle(bundle)
    assert content.streaming or decoder == "lstm"
    chain = content.detector.chain
    warm_up_s = (chain.settle_samples + chain.window_samples) / chain.rate_hz
    recording = unseen_run(data, math.ceil(warm_up_s) + 1, tmp_path)
    shares, _ = decode_on_both(arm, volition, bundle, recording)
    assert len(shares) >= 15
    assert np.ptp(shares[:, 0]) > 1e-3  # an output stuck at 0 or 1 would hide any error


def test_a_session_recorded_here_replays_the_same(arm, volition, model, data, tmp_path):
    session, source = tmp_path / "a.session", f"file:{unseen_run(data, 16, tmp_path)}"
    done = volition("run", model, "--source", source, "--fast", "-o", session, "--json")
    ran = json.loads(done.stdout)
    replayed = json.loads(arm("replay", session, "--json"))
    assert replayed["identical"]
    assert replayed["ticks"] == ran["ticks"]
    assert replayed["stimulations"] == ran["stimulations"] > 0


def test_a_signed_bundle_verifies_and_a_changed_one_does_not(arm, prescribe, device, tmp_path):
    signed, changed = prescribe(), tmp_path / "changed.vol"
    content = bytearray(signed.read_bytes())
    content[len(content) // 2] ^= 1
    changed.write_bytes(content)
    refusal, receipt = (
        json.loads(arm("install", path, "--root", device.root, "--json", check=False))
        for path in (changed, signed)
    )
    assert refusal["outcome"] == "refused"
    assert "signature does not match" in refusal["message"]
    # Speed is judged after the signature and the self-test, and an emulator may well be too slow.
    assert receipt["outcome"] == "active" or "a tick takes" in receipt["message"], receipt
