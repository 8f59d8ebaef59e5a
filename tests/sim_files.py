"""Files that many tests share, all made from the simulated patient."""

import itertools
import json
import re

import pytest

from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.recording import simulate_recording
from volition.runtime.device.folder import Device
from volition.runtime.device.setup import set_up
from volition.tools.cli import main
from volition.tools.operations.keys import make_key, public_fingerprint


@pytest.fixture(scope="session")
def sim_edf(tmp_path_factory):
    """200 s of calibration: 16 channels at 250 Hz, with `rest` and `move` events."""
    path = tmp_path_factory.mktemp("sim") / "calibration.edf"
    path.write_bytes(edf_bytes(simulate_recording(Patient(skill=1), 200)))
    return path


@pytest.fixture(scope="session")
def sim_bundle(sim_edf, volition):
    """An `lda` bundle trained on `sim_edf`, fit for therapy."""
    path = sim_edf.with_name("sim.vol")
    volition("train", sim_edf, "--classes", "rest,move", "-o", path)
    return path


@pytest.fixture(scope="session")
def sim_cohort(tmp_path_factory):
    """Three people, each a folder with `day0.edf` and `day1.edf`."""
    folder = tmp_path_factory.mktemp("cohort")
    for seed in (1, 2, 3):
        (folder / f"p{seed}").mkdir()
        for day in (0, 1):
            recording = simulate_recording(Patient(seed, day, 1), 120, ("C3", "Cz", "C4"), 125)
            (folder / f"p{seed}" / f"day{day}.edf").write_bytes(edf_bytes(recording))
    return folder


@pytest.fixture(scope="session")
def sim_prior(sim_cohort, tmp_path_factory, volition):
    """A `gru` prior from `sim_cohort`. Its users share an xdist group, so that it is made once."""
    path = tmp_path_factory.mktemp("prior") / "prior.vol"
    volition("pretrain", sim_cohort, "--classes", "rest,move", "-o", path)
    return path


PRESCRIPTION = """\
patient = "p-017"
protocol = "self-paced"
valid_until = 2099-03-31

[dose]
trials_per_session = 100
sessions_per_day = 2

[stimulation.move]
channel = 1
current_ma = 18
pulse_width_us = 150
frequency_hz = 40
duration_s = 2.0
ramp_s = 0.3
min_rest_s = 3.0
"""


@pytest.fixture(scope="session")
def key(tmp_path_factory):
    """A private key with no passphrase; its `.pub` lies beside it."""
    path = tmp_path_factory.mktemp("key") / "clinic"
    make_key(path, passphrase=None)
    return path


@pytest.fixture
def device(key, tmp_path):
    """A device for p-017 that trusts `key`, with a 25 mA limit and simulated parts."""
    device = Device(tmp_path / "device")
    settings = {
        "patient": "p-017",
        "max_current_ma": 25.0,
        "source": "sim:skill=1",
        "screen_port": 0,
    }
    set_up(
        device,
        settings | {"stimulator": "sim"},
        trust=[public_fingerprint(key.with_suffix(".pub"))],
    )
    return device


@pytest.fixture
def sign_text(tmp_path, capsys):
    """Runs `prescribe` on a prescription's text. Gives the signed bundle's path."""
    numbers = itertools.count()

    def sign(text, bundle, key):
        typed = tmp_path / f"rx{next(numbers)}.toml"
        typed.write_text(text)
        signed = typed.with_suffix(".vol")
        status = main(list(map(str, ("prescribe", bundle, typed, "--key", key, "-o", signed))))
        assert status == 0, capsys.readouterr().err
        capsys.readouterr()
        return signed

    return sign


@pytest.fixture
def prescribe(sim_bundle, key, sign_text):
    """Signs `sim_bundle` with PRESCRIPTION, in which keywords replace values. Gives the path."""

    def sign(bundle=sim_bundle, key=key, extra="", **changes):
        text = PRESCRIPTION + extra
        for name, value in changes.items():
            text, count = re.subn(rf"(?m)^{name} = .*", f"{name} = {json.dumps(value)}", text)
            assert count, name
        return sign_text(text, bundle, key)

    return sign


@pytest.fixture
def listen_to(sim_bundle, key, sign_text):
    """Signs a connectivity prescription, given the lines of its table. Gives the path."""

    def sign(table="baseline_s = 10\nfeedback_s = 10", top=""):
        text = (
            f'patient = "p-017"\nprotocol = "connectivity"\nvalid_until = 2099-03-31\n{top}\n'
            f"[dose]\nsessions_per_day = 1\n[connectivity]\n{table}\n"
        )
        return sign_text(text, sim_bundle, key)

    return sign
