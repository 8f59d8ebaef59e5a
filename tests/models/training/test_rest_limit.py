"""The limit on false triggers is validated, and kept, in long rest."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from volition.exporters.model.bundle import build_bundle
from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient, PatientTape
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.long_rest import as_rest
from volition.models.data.recording import simulate_recording
from volition.models.evaluation.rest_rate import with_long_rest
from volition.models.formats.read import read_recording
from volition.models.training.cross_validation import lead_in, rest_in, time_folds
from volition.models.training.plan import Options, make_plan
from volition.models.training.train import train
from volition.runtime.bundle.format import LongRest, bundle_bytes
from volition.runtime.core.protocols import Activity
from volition.tools.cli import main
from volition.tools.operations.prescribe import draft_prescription

CLASSES = parse_classes("rest,move")
CAP = ("C3", "Cz", "C4")
CUED = simulate_recording(Patient(skill=1), 150, CAP, 125)
RX = """patient = "p-1"
protocol = "{}"
valid_until = 2099-01-01
[dose]
trials_per_session = 10
sessions_per_day = 1
[stimulation.move]
channel = 1
current_ma = 10
pulse_width_us = 150
frequency_hz = 40
duration_s = 2.0
ramp_s = 0.3
min_rest_s = 3.0
"""


def resting(stirring):
    """Two minutes in which the rhythms dip every 10 s, by this share of an attempt."""
    made = simulate_recording(Patient(day=1, skill=stirring), 120, CAP, 125)
    return replace(made, name="rest.edf", events=())


@pytest.fixture(scope="module")
def plain():
    return build_bundle(train([CUED], CLASSES, Options()), [])


def test_each_period_is_held_out_once_and_never_learned_from_then():
    plan = make_plan([CUED], CLASSES, Options())
    dataset = build_dataset([as_rest(resting(0), CLASSES), CUED], CLASSES, plan.chain, plan.quality)
    dataset = replace(dataset, lead_in=lead_in(dataset, 0))
    folds = time_folds(dataset, 5)
    shares = np.array([rest_in(dataset, fold) for fold in folds])
    assert (shares.sum(axis=0) == 1).all()
    assert shares.sum(axis=1).min() >= 4
    for fold in folds:
        learned = dataset.ends[dataset.without(fold).examples(skip_s=0)[0]]
        scored = np.concatenate([dataset.ends[span] for span in dataset.spans(fold)])
        assert np.abs(learned[:, None] - scored[::5]).min() >= dataset.chain.window_samples


def test_a_stricter_limit_costs_hits_and_is_kept_in_restless_rest(plain):
    lenient, strict = (
        train([CUED], CLASSES, Options(max_false_per_minute=limit), rest=[resting(0.6)])
        for limit in (10, 0.5)
    )
    loud, quiet = lenient.validation.long_rest, strict.validation.long_rest
    assert loud.false_triggers_per_minute > 2 > quiet.false_triggers_per_minute
    assert 1.9 < quiet.minutes < 2  # the window takes a moment to fill
    assert strict.validation.trials == plain.validation.trials
    bounds = strict.detector.training_day.bounds
    assert bounds.lowest_threshold == strict.detector.trigger.threshold


def test_rest_that_the_old_model_has_seen_gives_no_figure():
    old = build_bundle(train([CUED], CLASSES, Options(), rest=[resting(0)]), [])
    later = simulate_recording(Patient(day=3, skill=1, refit=0), 100, CAP, 125)
    again = train([later], CLASSES, Options(), old, rest=[resting(0)])
    assert again.validation.long_rest is None
    assert any("gives no figure" in each for each in again.warnings)


def test_a_figure_clearly_over_its_limit_is_unfit(plain):
    assert with_long_rest(plain.validation, LongRest(2.0, 4, 2.0, 1.0)).fit_for_therapy
    over = with_long_rest(plain.validation, LongRest(2.0, 8, 4.0, 1.0))
    assert not over.fit_for_therapy
    assert "4.0 times a minute in long rest" in over.reasons[0]


def test_from_a_resting_session_to_the_prescription(plain, tmp_path, monkeypatch, capsys):
    def run(command):
        assert main(command.split()) == 0
        return capsys.readouterr().out

    def draft(model, protocol):
        (tmp_path / "rx.toml").write_text(RX.format(protocol))
        return draft_prescription(tmp_path / model, tmp_path / "rx.toml")

    monkeypatch.chdir(tmp_path)
    (tmp_path / "cued.edf").write_bytes(edf_bytes(CUED))
    run("record --source sim:day=1 --protocol rest --fast -o rest.session")
    command = "train cued.edf --classes rest,move -o m.vol --json"
    found = json.loads(run(f"{command} --rest rest.session"))["long_rest"]
    assert found["minutes"] == pytest.approx(1.95, abs=0.03)
    unflagged = json.loads(run(command.replace("cued.edf", "cued.edf rest.session")))
    assert unflagged["long_rest"] == found
    words = f"{found['false_triggers_per_minute']:.1f} false triggers a minute"
    assert words in run("inspect m.vol")
    assert words in draft("m.vol", "self-paced").words

    (tmp_path / "plain.vol").write_bytes(bundle_bytes(plain))
    assert "did not ask for it" in draft("plain.vol", "self-paced").warnings[-1]
    assert "is unknown" in draft("plain.vol", "wrist-erd").warnings[-1]


def test_a_calibration_brings_its_own_long_rest(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    record = "record --source sim:skill=1 --protocol wrist-erd --attempts 20 --fast -o c.session"
    assert main(record.split()) == main(["replay", "c.session"]) == 0
    recording = read_recording(tmp_path / "c.session").with_channels(CAP)
    assert len(recording.resting_s) == 8
    found = train([recording], CLASSES, Options()).validation
    assert found.trials == {"rest": 20, "move": 20}
    assert found.long_rest.minutes == pytest.approx(
        sum(b - a for a, b in recording.resting_s) / 60, 0.1
    )

    def power(activity, channel, band_hz):
        spans_s = recording.resting_s[list(Activity).index(activity) :: 4]
        own_uv = [recording.excerpt(*each).samples_uv[:, CAP.index(channel)] for each in spans_s]
        hz, density = signal.welch(np.concatenate(own_uv), recording.rate_hz, nperseg=125)
        return density[(band_hz[0] <= hz) & (hz <= band_hz[1])].sum()

    # The simulated patient does as the cues say.
    assert power("talk", "C3", (60, 90)) > 2 * power("still", "C3", (60, 90))


def test_the_simulated_good_hand_lowers_the_other_sides_rhythms():
    def power(activity):
        tape = PatientTape(Patient(), CAP, 125, cued=True)
        tape.timeline.activity = activity
        hz, density = signal.welch(tape.take(20 * 125)[0].T, 125, nperseg=125)
        return density[:, (hz >= 8) & (hz <= 26)].sum(axis=1)

    left, _, right = power(Activity.GOOD_HAND) / power(Activity.STILL)
    assert right < left < 1
