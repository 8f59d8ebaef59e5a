import datetime
import time
from dataclasses import replace

import pytest

from volition.runtime.core.dose import Dose, Train
from volition.runtime.device import folder, install, setup
from volition.runtime.device.clock import Moment
from volition.runtime.orders import signing
from volition.runtime.orders.prescription import Prescription
from volition.tools.operations.keys import make_key, read_private_key

DAY_S = 86400


class Clock:
    """The board's clock. It starts at noon UTC yesterday, and moves only when told to."""

    def __init__(self):
        self.now = Moment((time.time() // DAY_S - 0.5) * DAY_S, "first", 1000.0)

    def wait(self, seconds):
        self.jump(seconds)
        self.now = replace(self.now, uptime_s=self.now.uptime_s + seconds)

    def jump(self, seconds):
        self.now = replace(self.now, wall_s=self.now.wall_s + seconds)

    def reboot(self):
        self.now = replace(self.now, boot=f"{self.now.boot}+", uptime_s=30.0)

    def move_to_zone(self, hours):
        offset = datetime.timedelta(hours=hours)
        self.now = replace(self.now, utc_offset_s=int(offset.total_seconds()))


@pytest.fixture
def clock(monkeypatch, device):
    clock = Clock()
    for module in (folder, setup):
        monkeypatch.setattr(module, "read_clock", lambda: clock.now)
    device.save(replace(device.state(), clock=clock.now))
    return clock


@pytest.fixture
def no_probe(monkeypatch):
    """For tests of the rules, to which a child process adds nothing."""
    monkeypatch.setattr(install, "probe", lambda bundle: 1.0)


@pytest.fixture
def other_key(tmp_path):
    """The path of a second key, and its fingerprint."""
    return tmp_path / "other", make_key(tmp_path / "other", passphrase=None).fingerprint


@pytest.fixture
def order(sim_bundle, key, device):
    """A signed file's bytes, each dated after the last. Other keywords change the train."""
    made = []

    def sign(*, key=key, patient="p-017", age_s=0, days=30, bundle=None, stop=False, **changes):
        made.append(signed_s := device.state().clock.wall_s - age_s + len(made) / 1000)
        sessions, muscle = changes.pop("sessions", 2), changes.pop("muscle", None)
        train = replace(Train(1, 18.0, 150, 40.0, 2.0, 0.3, 3.0), **changes)
        prescription = Prescription("self-paced", Dose(100, {"move": train}), sessions, muscle)
        content = (None,) if stop else (prescription, bundle or sim_bundle.read_bytes())
        unsigned = signing.Order(patient, signed_s, signed_s + days * DAY_S, *content)
        return signing.sign(unsigned, read_private_key(key))

    return sign


@pytest.fixture
def put(device):
    """Installs a file that must be accepted, and gives its digest."""

    def accepted(data):
        receipt = install.install(device, data)
        assert receipt.accepted, receipt.message
        return receipt.sha256

    return accepted
