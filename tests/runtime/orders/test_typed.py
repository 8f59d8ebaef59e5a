"""What people type: prescriptions, settings and passphrases."""

import os
import pty
import re
import stat
import subprocess
import sys
from dataclasses import replace

import pytest
from sim_files import PRESCRIPTION

from volition.errors import InputError
from volition.runtime.bundle.format import bundle_bytes, read_bundle
from volition.runtime.core.dose import Dose, Train
from volition.runtime.core.tuning import TuneIn
from volition.runtime.device.settings import Settings, read_settings, settings_text
from volition.runtime.guard.safe_off import _from_settings
from volition.runtime.orders.prescription import Prescription, read_calibration, read_prescription
from volition.runtime.orders.signing import verify
from volition.tools.cli import main
from volition.tools.cli.terminal.passphrase import PASSPHRASE_VARIABLE, unlock_key


@pytest.fixture
def read(tmp_path):
    def parse(text=PRESCRIPTION, encoding="utf-8", **changes):
        for name, value in changes.items():
            text = re.sub(rf"(?m)^{name} = .*", f"{name} = {value}", text)
        (tmp_path / "rx.toml").write_bytes(text.encode(encoding))
        return read_prescription(tmp_path / "rx.toml", ["move"])

    return parse


def test_the_standard_prescription_is_signed_for_90_days(prescribe):
    order = verify(prescribe().read_bytes(), "x").order
    train = Train(1, 18, 150, 40, 2, 0.3, 3)
    assert order.prescription == Prescription("self-paced", Dose(100, {"move": train}), 2)
    assert order.lapses_s - order.signed_s == pytest.approx(90 * 86400, abs=1)


def test_prescribe_says_the_dose_and_refuses_an_unfit_model(sim_bundle, key, tmp_path, capsys):
    (typed := tmp_path / "rx.toml").write_text(PRESCRIPTION)
    unfit, signed = tmp_path / "unfit.vol", tmp_path / "signed.vol"
    unfit.write_bytes(bundle_bytes(replace(read_bundle(sim_bundle), validation=None)))
    rest = [str(typed), "--key", str(key), "-o", str(signed)]
    assert main(["prescribe", str(unfit), *rest]) == 1
    assert not signed.exists()
    assert main(["prescribe", str(sim_bundle), *rest]) == 0
    assert "18 milliamps, in pulses of 150 microseconds" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_an_editors_encoding_changes_nothing(read, encoding):
    text = PRESCRIPTION.replace("[stimulation.move]", "[stimulation.move]  # 150 µs")
    assert read(text.replace("\n", "\r\n"), encoding) == read()


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("current_ma", "current"), ("valid_until", "valid_untill"), ("sessions_per_day", "sessions")],
)
def test_an_unknown_key_suggests_the_nearest(read, right, wrong):
    with pytest.raises(InputError, match=f"Did you mean {right}"):
        read(PRESCRIPTION.replace(right, wrong))


@pytest.mark.parametrize(
    ("name", "under", "low", "high", "over"),
    [
        ("channel", 0, 1, 8, 9),
        ("current_ma", 0.4, 0.5, 130, 130.1),
        ("pulse_width_us", 19, 20, 500, 501),
        ("frequency_hz", 0.9, 1, 100, 101),
        ("duration_s", 0.09, 0.1, 10, 10.1),
        ("ramp_s", -0.1, 0, 5, 5.1),
        ("min_rest_s", 0.9, 1, 600, 601),
        ("trials_per_session", 0, 1, 500, 501),
        ("sessions_per_day", 0, 1, 6, 7),
    ],
)
def test_every_value_has_a_range(read, name, under, low, high, over):
    roomy = {"duration_s": 10, "ramp_s": 0}
    assert read(**roomy | {name: low}) != read(**roomy | {name: high})
    for value in (under, over, "nan", "inf", "true", '"3"'):
        with pytest.raises(InputError, match=name):
            read(**roomy | {name: value})


@pytest.mark.parametrize(
    "changes",
    [
        {"current_ma": "1,800"},
        {"current_ma": "18 mA"},
        {"current_ma": "18\nCurrent_mA = 8"},
        {"current_ma": "18\ncurrent_ma = 8"},
        {"valid_until": '"03/04/2099"'},
        {"ramp_s": 2.5},
    ],
)
def test_what_could_be_read_two_ways_is_refused(read, changes):
    with pytest.raises(InputError, match=r"rx\.toml"):
        read(**changes)


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ('"p-017"', "\u201cp-017\u201d"),
        ('"p-017"', "\u201ep-017\u201c  # Ann\u2019s \u201cnew\u201d code"),
        ('"p-017"', "\xab\xa0p-017\xa0\xbb"),
        ('"p-017"', "\u2018p-017\u2019"),
        ('"p-017"', '"p-017\u201d'),
        ("patient", "Prescription for Zo\xeb, week 3\n-----\n\npatient"),
        ("patient", "tracing = FALSE\npatient"),
        ('protocol = "self-paced"', 'Protocol = "Self-Paced"'),
        ("self-paced", "Self \u2013 paced"),
        ("[stimulation.move]", "[Stimulation.MOVE]"),
        ("current_ma = 18", "Current_mA\xa0=\u202f18\u200b;"),
        ("current_ma = 18", "current_ma = 18,0  # not 18,5"),
        ("0.3", "0,3"),
        ("0.3", "0,300"),
        ("150", "150.0"),
    ],
)
def test_what_has_one_meaning_reads_the_same(read, plain, typed):
    assert plain in PRESCRIPTION
    assert read(PRESCRIPTION.replace(plain, typed)) == read()


def test_classes_share_a_channel_only_with_one_dose(tmp_path):
    def read(old="", new=""):
        right = PRESCRIPTION.partition("[stimulation.move]")[2].replace(old, new)
        path = tmp_path / "rx.toml"
        path.write_text(f"{PRESCRIPTION.replace('.move', '.left')}[stimulation.right]{right}")
        return read_prescription(path, ["left", "right"]).prescription.dose.trains

    assert read()["right"].channel == 1
    assert read("1\ncurrent_ma = 18", "2\ncurrent_ma = 24")["right"].current_ma == 24
    with pytest.raises(InputError, match="left and right give different doses on channel 1"):
        read("current_ma = 18", "current_ma = 24")


def test_text_in_quotes_is_not_mended(read):
    muscle = "Ann\u2019s \u201cwrist\u201d = 1,5;"
    assert read(f'muscle = "{muscle}"\n{PRESCRIPTION}').prescription.muscle == muscle


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("current_ma", "1,500", "could be 1.5 or 1500"),
        ("pulse_width_us", "1,500", "could be 1.5 or 1500"),
        ("pulse_width_us", "1.500", "is 1.500. Give a whole number"),
        ("trials_per_session", "1.000", "is 1.000. Give a whole number"),
        ("channel", "1,2", "whole number"),
        ("current_ma", "18, 5", "one plain number"),
        ("current_ma", "18-20", "one plain number"),
        ("current_ma", "18 mA", "number alone"),
        ("duration_s", "500ms", "number alone"),
        ("valid_until", "03.04.2099", "year-month-day"),
        ("valid_until", "2099-02-30", "real date"),
        ("current_ma", "1e999", "is 1e999"),
        pytest.param("channel", "9" * 400, "far too large", id="huge"),
        pytest.param("channel", "9" * 5000, "far too long", id="huger"),
        pytest.param("channel", f"[0x{'f' * 5000}]", "is a list", id="huge in a list"),
        pytest.param("channel", "[" * 5000, "too deeply", id="brackets"),
        pytest.param("channel", f"1\n{'a.' * 2000}a = 1", "too deeply", id="dots"),
    ],
)
def test_a_refusal_names_its_cause(read, name, value, words):
    with pytest.raises(InputError, match=words):
        read(**{name: value})


@pytest.mark.parametrize(("text", "words"), [("", "no key = value"), ("{\\rtf1 ", "plain text")])
def test_what_is_no_toml_at_all_is_named(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize("line", ["max_pulse_width_us 200", "Max pulse width: 200"])
def test_a_mistyped_limit_is_not_taken_for_a_title(tmp_path, line):
    (path := tmp_path / "settings.toml").write_text(f'{line}\npatient = "p"')
    with pytest.raises(InputError, match="Write key = value"):
        read_settings(path)


def test_safe_off_finds_the_stimulator_in_any_settings_that_a_session_accepts(tmp_path):
    text = (
        "Kitchen unit\nPatient = \u201cp\u201d\nMax_Current_mA = 18,5\nheartbeat_pin = 5,0;\n"
        "Stimulator\xa0= \u201cRelay:/dev/ttyUSB1\u201d\ngpio_library = 'rpi.gpio'\n"
    )
    (path := tmp_path / "settings.toml").write_text(text, "utf-16")
    settings = read_settings(path)
    assert (settings.max_current_ma, settings.stimulator) == (18.5, "relay:/dev/ttyUSB1")
    assert list(_from_settings(tmp_path)) == [settings.wiring()]


def test_settings_read_back_and_allow_no_current_until_set(tmp_path):
    settings = Settings("p-é", exchange='/media/a "b"\\c')
    (path := tmp_path / "settings.toml").write_bytes(settings_text(settings).encode())
    assert read_settings(path) == settings
    assert settings.max_current_ma == 0
    for line, words in (("max_curent_ma = 5", "Did you mean"), ("max_current_ma = 131", "0 to")):
        path.write_text(f'patient = "p"\n{line}')
        with pytest.raises(InputError, match=words):
            read_settings(path)


def keygen_at_a_terminal(path, *answers):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "volition", "keygen", "-o", path]
    ends = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    shown = b""
    with subprocess.Popen(command, start_new_session=True, **ends) as process:
        for prompt, answer in zip((b"passphrase: ", b"again: "), answers, strict=True):
            while prompt not in shown:
                shown += os.read(ours, 1024)
            os.write(ours, answer + b"\n")
    shown += os.read(ours, 1024)
    os.close(ours)
    os.close(theirs)
    assert not any(answer in shown for answer in answers)
    return process.returncode


def test_a_key_has_a_passphrase(tmp_path, monkeypatch):
    monkeypatch.delenv(PASSPHRASE_VARIABLE, raising=False)
    path = tmp_path / "clinic"
    assert keygen_at_a_terminal(path, b"quiet river", b"quiet rivet") == 2
    assert not path.exists()
    assert keygen_at_a_terminal(path, b"quiet river", b"quiet river") == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert main(["keygen", "-o", str(path), "--no-passphrase"]) == 2
    monkeypatch.setenv(PASSPHRASE_VARIABLE, "quiet rivet")
    with pytest.raises(InputError, match="wrong passphrase"):
        unlock_key(path)
    monkeypatch.setenv(PASSPHRASE_VARIABLE, "quiet river")
    unlock_key(path)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("", None),
        ("[tune_in]", TuneIn(60, 0)),
        ("[Tune_In]\nTrials = 24.0\nrest_s = 45,5", TuneIn(45.5, 24)),
    ],
)
def test_the_opening_is_read_as_typed(read, tmp_path, typed, meant):
    assert read(f"{PRESCRIPTION}\n{typed}").prescription.tune_in == meant
    assert read_calibration(tmp_path / "rx.toml").prescription.tune_in is None


@pytest.mark.parametrize(
    ("typed", "protocol", "said"),
    [
        ("[tune_in]\nrest_s = 5", "self-paced", r"\[tune_in\]: rest_s is 5, but must be 10 to"),
        ("[tune_in]\ntrials = -1", "self-paced", "trials is -1"),
        ("[tune_in]\nrest = 30", "self-paced", "Did you mean rest_s"),
        ("[tune-in]", "self-paced", "Did you mean tune_in"),
        ("[tune_in]", "rest", "rest never stimulates"),
    ],
)
def test_an_opening_that_makes_no_sense_is_refused(read, typed, protocol, said):
    with pytest.raises(InputError, match=said):
        read(f"{PRESCRIPTION}\n{typed}", protocol=f'"{protocol}"')


def test_prescribe_says_the_opening_or_warns_of_none(sim_bundle, key, tmp_path, capsys):
    typed, signed = tmp_path / "rx.toml", tmp_path / "signed.vol"
    command = ["prescribe", str(sim_bundle), str(typed), "--key", str(key), "-o", str(signed)]
    typed.write_text(PRESCRIPTION)
    assert main(command) == 0
    assert "[tune_in]" in capsys.readouterr().err

    typed.write_text(f"{PRESCRIPTION}\n[tune_in]\ntrials = 24")
    assert main(command) == 0
    said = capsys.readouterr()
    assert "60 s of rest, then 24 practice trial(s)" in said.out
    assert "[tune_in]" not in said.err
    assert verify(signed.read_bytes(), "x").order.prescription.tune_in == TuneIn(60, 24)

    run = ["run", str(signed), "--source", "sim", "--fast", "-o", str(tmp_path / "a.session")]
    assert main([*run, "--tune-in-s", "20"]) == 2
    assert "fixes how a session opens (60 s of rest)" in capsys.readouterr().err
