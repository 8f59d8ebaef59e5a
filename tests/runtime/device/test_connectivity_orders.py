"""A connectivity prescription opens no stimulator, and leaves the rules for others as they were."""

import pytest

from volition.errors import InputError
from volition.hw.emulators.port import Port
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.runtime.core.decision import StopReason
from volition.runtime.core.protocols import Mode
from volition.runtime.device.history import Counts, note_session
from volition.runtime.device.install import install, rollback
from volition.runtime.device.order_checks import RefusedError
from volition.runtime.device.permit import permit
from volition.runtime.device.status import status
from volition.runtime.log.format import SessionLog
from volition.runtime.log.replay import replay
from volition.runtime.orders.prescription import read_prescription
from volition.runtime.orders.signing import verify
from volition.runtime.session import open as opening
from volition.tools.cli import main
from volition.tools.describe.orders import status_text

pytestmark = pytest.mark.usefixtures("no_probe")


def test_it_neither_spends_nor_restores_the_dose_or_the_rest(device, prescribe, listen_to, put):
    put(prescribe(min_rest_s=600).read_bytes())
    with permit(device) as given:
        given.trains_given = 40
    spent = device.state().spent
    put(listen_to().read_bytes())
    for _ in range(3):
        with permit(device):
            assert device.state().spent == spent  # as a power cut would leave it
    assert device.state().spent == spent
    put(prescribe(min_rest_s=600).read_bytes())
    with pytest.raises(RefusedError, match="still resting"), permit(device):
        pass


def test_the_status_says_that_nothing_stimulates_and_counts_the_session(device, listen_to, put):
    put(listen_to().read_bytes())
    note_session(device, Mode.NEUROFEEDBACK, Counts(sessions=1), StopReason.COMPLETED)
    words = status_text(status(device))
    assert "only connectivity feedback" in words
    assert "1 today" in words


def test_rollback_never_brings_stimulation_back(device, prescribe, listen_to, put):
    put(prescribe().read_bytes())
    listening = put(listen_to().read_bytes())
    assert "would raise the dose" in rollback(device).message
    put(prescribe().read_bytes())
    assert rollback(device).active_sha256 == listening
    assert not rollback(device).accepted


def test_a_real_stimulator_is_not_even_opened(device, listen_to, tmp_path, monkeypatch):
    monkeypatch.delattr(opening, "open_stimulator")
    path = tmp_path / "a.session"
    with Port(stimulator := RehaStim2Emulator()) as port:
        options = ["--root", device.root, "--stim", f"rehastim2:{port.path}", "--no-patient"]
        command = ["run", listen_to(), "--source", "sim", "--duration", 2.5, "-o", path, *options]
        assert main(list(map(str, command))) == 0
    session = SessionLog(path)
    assert (session.header.stimulator, session.header.dose) == ("none", None)
    assert (replay(session)[1], device.state().spent) == (None, ())
    assert not stimulator.pulses
    assert verify(session.header.bundle, "it").order.prescription.protocol == "connectivity"


def test_pairs_that_the_cap_lacks_are_refused_and_the_old_dose_stops(
    device, prescribe, listen_to, put
):
    put(prescribe().read_bytes())
    assert main(["setup", "--root", str(device.root), "--electrodes", "C3,Cz,C4"]) == 0
    receipt = install(device, listen_to('pairs = ["C3-O1"]').read_bytes())
    assert (receipt.accepted, "O1" in receipt.message) == (False, True)
    with pytest.raises(RefusedError, match="suspended"), permit(device):
        pass
    assert install(device, listen_to('pairs = ["C3-C4"]').read_bytes()).accepted


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("trials_per_session = 5", "never stimulates"),
        ("[stimulation.move]\nchannel = 1", "never stimulates"),
        ("[trial]\nhelp = true", "no .trial. table"),
        ("[calibration]\nevery_days = 7", "no .calibration. table"),
        ("[connectivity]\npairs = [3]", "must be text"),
        ("[connectivity]\npairs = []", "1 to 16 pairs"),
        ("[connectivity]\nfrequency_hz = nan", "frequency_hz"),
        ("[connectivity]\nmeasure = 'granger'", "one of wpli"),
        ("[connectivity]\nbaseline = 30", "baseline_s"),
    ],
)
def test_what_it_cannot_use_is_refused(tmp_path, more, words):
    (path := tmp_path / "rx.toml").write_text(
        'patient = "p-017"\nprotocol = "connectivity"\nvalid_until = 2099-03-31\n'
        f"[dose]\nsessions_per_day = 1\n{more}\n"
    )
    with pytest.raises(InputError, match=words):
        read_prescription(path, ["move"])
