from dataclasses import replace

import numpy as np
import pytest

from volition.errors import InputError
from volition.hw.simulation.patient import MONTAGE_16, Patient
from volition.hw.sources.base import Event
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.filter_design import ChainSpec, design_chain
from volition.models.data.labelled_trials import Trial
from volition.models.data.recording import simulate_recording
from volition.models.data.signal_baseline import with_baseline
from volition.models.evaluation.decode import detect
from volition.models.evaluation.scores import Outcome
from volition.models.evaluation.verdict import judge, permutation_p
from volition.models.formats.read import read_recording
from volition.models.training.cross_validation import time_folds
from volition.models.training.plan import Options
from volition.models.training.train import train
from volition.runtime.core.detector import Detector
from volition.runtime.core.trigger import TriggerSettings
from volition.runtime.signal.quality import QualityLimits

CLASSES = parse_classes("rest,move")
MOTOR = ("FC3", "C3", "Cz", "C4", "CP3")


def simulated(duration_s=240, rate_hz=125, **patient):
    return simulate_recording(Patient(**patient), duration_s, MOTOR, rate_hz)


def dataset_of(recording):
    chain = design_chain(MOTOR, 125, ChainSpec(((8, 13), (13, 30)), 1.0))
    return build_dataset([recording], CLASSES, chain, QualityLimits())


def test_a_skilled_patient_gets_a_fit_model():
    validation = train([simulated(skill=1)], CLASSES, Options()).validation
    assert validation.fit_for_therapy
    assert validation.hit_rate > validation.false_trigger_rate + 0.4


@pytest.mark.parametrize("seed", range(4))
def test_a_patient_with_no_signal_gets_an_unfit_model(seed):
    validation = train([simulated(skill=0, seed=seed)], CLASSES, Options()).validation
    assert not validation.fit_for_therapy
    assert validation.p_value > 0.01


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_labels_on_real_eeg_give_an_unfit_model(data, seed):
    rng, recordings = np.random.default_rng(seed), []
    for run in ("S042R03.edf", "S042R07.edf"):
        recording = read_recording(data / "eegmmidb" / "S042" / run)
        labels = rng.permutation([event.label for event in recording.events]).tolist()
        events = [replace(e, label=x) for e, x in zip(recording.events, labels, strict=True)]
        recordings.append(replace(recording, events=tuple(events)))
    trained = train(recordings, parse_classes("rest=T0,move=T1+T2"), Options(channels=MONTAGE_16))
    assert not trained.validation.fit_for_therapy


def test_a_gain_for_each_trial_does_not_pass_for_skill():
    """Overlapping windows of one trial on both sides of a split would give this away."""
    recording, rng = simulated(skill=0, offset_mv=0), np.random.default_rng(0)
    samples_uv = recording.samples_uv.copy()
    for event in recording.events:
        start, end = round(event.onset_s * 125), round((event.onset_s + event.duration_s) * 125)
        samples_uv[start:end] *= rng.uniform(0.4, 2.5, len(MOTOR))
    trained = train([replace(recording, samples_uv=samples_uv)], CLASSES, Options())
    assert not trained.validation.fit_for_therapy


@pytest.mark.parametrize("rate_hz", [125, 250])
def test_training_sees_the_windows_that_the_device_sees(rate_hz):
    recording = replace(simulated(30, rate_hz), gaps_s=(11.3,))
    dataset, seen = dataset_of(recording), []

    def decoder(window):
        seen.append(window.copy())
        return np.array([1.0, 0.0])

    trigger = TriggerSettings(0.5, 0.8, 0.5, 1)
    limits = with_baseline(QualityLimits(), [recording], dataset.chain.channels)
    list(detect(Detector(CLASSES.names, dataset.chain, limits, trigger), decoder, recording))
    assert len(seen) > 500
    np.testing.assert_array_equal(seen, dataset.windows(np.flatnonzero(dataset.usable)))


def test_no_training_window_shares_a_sample_with_a_held_out_one():
    dataset = dataset_of(simulated())
    folds = time_folds(dataset, 5)
    assert [fold.start for fold in folds[1:]] == [fold.stop for fold in folds[:-1]]
    for fold in folds:
        ticks, _ = dataset.without(fold).examples(skip_s=0)
        held_out = dataset.ends[fold][dataset.usable[fold]]
        nearest = np.abs(dataset.ends[ticks][:, None] - held_out).min()
        assert nearest >= dataset.chain.window_samples


def test_stimulated_stretches_and_their_wash_out_are_left_out():
    dataset = dataset_of(replace(simulated(30), stimulated_s=((10.0, 12.0),)))
    times_s = (np.flatnonzero(dataset.usable) + 1) / 20
    assert not ((times_s > 10) & (times_s < 13.9)).any()
    assert ((times_s > 14) & (times_s < 15)).any()


def test_classes_that_come_one_after_the_other_prove_nothing():
    labels = np.repeat([0, 1], 30)
    assert permutation_p(labels, labels) == 1
    assert permutation_p(np.arange(60) % 2, np.arange(60) % 2) < 0.001


def test_a_class_that_lies_in_one_stretch_is_refused():
    events = [Event(4.0 * n, 4.0, "move" if n >= 50 else "rest") for n in range(56)]
    with pytest.raises(InputError, match="move trials lie in one stretch"):
        train([replace(simulated(), events=tuple(events))], CLASSES, Options())


@pytest.mark.parametrize(
    ("wrong_every", "hit_every", "false_every", "rest_s", "reason"),
    [
        (10, 1, 30, 4, None),
        (3, 1, 30, 4, "under 70%"),
        (10, 8, 30, 4, "not clearly above"),
        (10, 1, 2, 4, "over the limit"),
        (10, 2, 10, 0.5, "not clearly above"),  # a blind trigger would do as well
    ],
)
def test_each_condition_of_the_verdict_can_fail(
    wrong_every, hit_every, false_every, rest_s, reason
):
    results = []
    for n in range(1, 31):
        for label, every, length_s in ((0, false_every, rest_s), (1, hit_every, 4)):
            voted = label if n % wrong_every else 1 - label
            fired = () if n % every else (0.3,)
            results.append(Outcome(Trial(0, length_s, label, 0), not label, voted, fired))
    verdict = judge(results, {"rest": 30, "move": 30}, 0.1)
    assert verdict.fit_for_therapy == (reason is None)
    assert reason is None or reason in " ".join(verdict.reasons)
