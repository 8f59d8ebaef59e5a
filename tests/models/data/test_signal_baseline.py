"""Signal checks in training: warnings, windows left out, and whose levels a model holds."""

from dataclasses import replace

import numpy as np
import pytest

from volition.exporters.model.bundle import build_bundle
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.recording import simulate_recording
from volition.models.evaluation.decode import detect
from volition.models.training.plan import Options, make_plan
from volition.models.training.preflight import preflight
from volition.models.training.pretrain import pretrain
from volition.models.training.train import train
from volition.runtime.bundle.engine import load_decoder

CLASSES = parse_classes("rest,move")


def calibration(**who):
    return simulate_recording(Patient(offset_mv=0, **who), 90, ("C3", "C1", "Cz", "C4"), 125)


def test_a_bridged_pair_is_a_warning_and_stays_with_its_model():
    recording = calibration()
    recording.samples_uv[:, 1] = recording.samples_uv[:, 0]
    trained = train([recording], CLASSES, Options())
    for warnings in (trained.warnings, preflight(recording, None)[1]):
        assert "C3 with C1" in " ".join(warnings)
    bundle = build_bundle(trained, [])
    decisions = list(detect(bundle.detector, load_decoder(bundle, "m.vol"), recording))
    assert np.mean([bool(each.probabilities) for each in decisions]) > 0.95

    later = calibration(day=1)
    later = replace(later, samples_uv=2 * later.samples_uv)
    old, new = bundle.detector.quality, train([later], CLASSES, Options(), bundle).detector.quality
    assert (old.bridged_pairs, new.bridged_pairs) == ((("C3", "C1"),), ())
    assert new.usual_uv["C4"] == pytest.approx(2 * np.array(old.usual_uv["C4"]), rel=0.25)


def test_a_fading_stretch_is_named_and_left_out():
    recording = calibration()
    recording.samples_uv[30 * 125 : 40 * 125, 3] *= 0.2
    plan = make_plan([recording], CLASSES, Options())
    dataset = build_dataset([recording], CLASSES, plan.chain, plan.quality)
    assert "fading: C4 (10 s)" in " ".join(dataset.warnings)
    assert not dataset.usable[31 * 20 : 41 * 20].any()
    assert dataset.usable.mean() > 0.8


def test_a_prior_holds_nobodys_levels_and_judges_each_person_by_their_own():
    loud = calibration(seed=1)
    people = {"a": [calibration()], "b": [replace(loud, samples_uv=4 * loud.samples_uv)]}
    trained = pretrain(people, CLASSES, Options("lda"))
    assert (trained.detector.quality.usual_uv, trained.detector.quality.bridged_pairs) == ({}, ())
    assert not trained.warnings
