import json
from dataclasses import replace

import numpy as np
import pytest

from volition.errors import InputError
from volition.exporters.model.bundle import build_bundle
from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.recording import simulate_recording
from volition.models.decoders.features import examples
from volition.models.decoders.lda import PRIOR_TRIALS, RECIPE
from volition.models.decoders.recipe import TrainingJob
from volition.models.evaluation.scores import balanced_accuracy
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options, make_plan
from volition.models.training.train import recentre, train
from volition.runtime.bundle.format import bundle_bytes, read_bundle

CLASSES = parse_classes("rest,move")


def day(number, duration_s=120, seed=0):
    patient = Patient(seed=seed, day=number, skill=1, refit=0)
    recording = simulate_recording(patient, duration_s, ("FC3", "C3", "Cz", "C4", "CP3"), 125)
    return replace(recording, name=f"day{number}.edf")


def dataset_of(recording, classes=CLASSES):
    plan = make_plan([recording], classes, Options())
    return build_dataset([recording], classes, plan.chain, plan.quality)


def accuracy(model, dataset):
    ticks, labels = examples(dataset)
    return balanced_accuracy(labels, model.predict(dataset.windows(ticks)).argmax(axis=1))


@pytest.fixture(scope="module")
def old():
    return build_bundle(train([day(0)], CLASSES, Options()), ["day0.edf"])


def test_a_prior_from_others_works_once_recentred_whatever_the_gain():
    prior = RECIPE.pretrain([dataset_of(day(0, seed=seed)) for seed in (1, 2)], TrainingJob())
    recording, found = day(0), []
    for gain in (1, 0.2):
        person = dataset_of(replace(recording, samples_uv=recording.samples_uv * gain))
        moved = RECIPE.recentre(replace(person, trials=()), TrainingJob(prior=prior.weights()))
        assert accuracy(moved, person) > 0.75
        found.append(moved.predict(person.windows(np.arange(100, 400))))
    # Not exactly, since the signal checks have limits in microvolts and keep other windows.
    np.testing.assert_allclose(*found, atol=0.02)
    np.testing.assert_allclose(moved.weights()["patterns"], prior.weights()["patterns"])


def test_the_slow_wave_carries_over_too(data):
    classes = parse_classes("move=onset@-0.5:0.5,rest=*")
    dataset = dataset_of(read_recording(data / "dorsiflexion/calibration.edf"), classes)
    early, late = (dataset.without(span) for span in (slice(4000, 9000), slice(0, 4000)))
    job = TrainingJob(prior=RECIPE.fit(early, TrainingJob()).weights())
    assert accuracy(RECIPE.recentre(replace(late, trials=()), job), late) > 0.65


def test_a_prior_counts_by_its_trials_up_to_a_limit(old):
    dataset = dataset_of(day(1))
    own, trials = RECIPE.fit(dataset, TrainingJob()).weights()["patterns"], len(dataset.trials)
    for claimed, counted in ((10, 10), (5000, PRIOR_TRIALS)):
        prior = old.weights | {"trials": np.array([float(claimed)])}
        expected = (trials * own + counted * prior["patterns"]) / (trials + counted)
        found = RECIPE.fit(dataset, TrainingJob(prior=prior)).weights()["patterns"]
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_what_the_old_model_has_seen_never_validates(old):
    again = train([replace(day(0), name="renamed.edf")], CLASSES, Options(), old)
    assert again.validation is None
    assert "already learned from renamed.edf" in again.warnings[-1]

    week = build_bundle(train([day(1), day(0)], CLASSES, Options(), old), [])
    assert week.validation.trials == dataset_of(day(1)).trial_counts()
    assert train([day(0), day(1)], CLASSES, Options(), week).validation is None


def test_a_recentred_model_is_unfit_until_a_cued_recording_validates_it(old, volition, tmp_path):
    assert old.fit_for_therapy
    (tmp_path / "old.vol").write_bytes(bundle_bytes(old))
    (tmp_path / "bare.edf").write_bytes(edf_bytes(replace(day(1), events=())))
    arguments = ("train", "bare.edf", "--from", "old.vol", "--unlabelled", "-o", "m.vol", "--json")
    figures = json.loads(volition(*arguments, cwd=tmp_path).stdout)
    assert (figures["fit_for_therapy"], figures["balanced_accuracy"]) == (False, None)
    moved = read_bundle(tmp_path / "m.vol")
    assert train([day(2)], CLASSES, Options(), moved).validation.fit_for_therapy


def test_what_cannot_be_carried_over_is_refused(old):
    with pytest.raises(InputError, match="cannot be re-centred"):
        recentre([day(1, 40)], Options(), replace(old, weights={}))
    with pytest.raises(InputError, match="do not fit"):
        recentre([day(1, 40)], Options(), replace(old, weights={"patterns": np.ones(3)}))
    with pytest.raises(InputError, match="too little"):
        recentre([day(1, 10)], Options(), old)
    with pytest.raises(InputError, match="fixes the decoder"):
        train([day(1, 40)], CLASSES, Options("csp-svm"), old)
