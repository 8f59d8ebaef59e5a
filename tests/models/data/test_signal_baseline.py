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
from volition.runtime.bundle.format import PoorElectrode, Remedy, bundle_bytes
from volition.tools.report.model import model_report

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


def with_noise(recording, name, rms_uv=60):
    samples_uv = recording.samples_uv.copy()
    noise_uv = np.random.default_rng(0).normal(0, rms_uv, len(samples_uv))
    samples_uv[:, recording.channels.index(name)] += noise_uv
    return replace(recording, samples_uv=samples_uv)


def decoded_share(bundle, recording):
    decisions = detect(bundle.detector, load_decoder(bundle, "m.vol"), recording)
    return np.mean([bool(each.probabilities) for each in decisions])


def test_a_noisy_electrode_is_named_everywhere_and_a_better_cap_is_decoded(tmp_path):
    noisy = with_noise(calibration(), "Cz")
    assert "noisy: Cz" in " ".join(preflight(noisy, None)[1])
    trained = train([noisy], CLASSES, Options())
    assert "left out Cz (noisy)" in trained.warnings[0]
    bundle = build_bundle(trained, [])
    assert bundle.detector.chain.channels == ("C3", "C1", "C4")
    assert decoded_share(bundle, calibration()) > 0.95

    (tmp_path / "m.vol").write_bytes(bundle_bytes(bundle))
    report = model_report(tmp_path / "m.vol")
    assert report.bundle.fit_for_therapy
    assert report.advice.level == "soon"
    assert b"Cz (noisy)" in report.page
    assert "Cz (noisy)" in report.figures()["warnings"][0]


def test_a_prior_keeps_its_channels_and_rebuilds_a_noisy_one_until_it_is_better():
    prior = build_bundle(train([calibration()], CLASSES, Options()), [])
    assert not prior.bad_electrodes
    noisy = build_bundle(
        train([with_noise(calibration(day=1), "Cz")], CLASSES, Options(), prior), []
    )
    assert noisy.bad_electrodes == (PoorElectrode("Cz", "noisy", Remedy.REBUILT),)
    assert not noisy.detector.chain.mixing[:, 2].any()
    better = train([calibration(day=2)], CLASSES, Options(), noisy)
    assert (better.bad_electrodes, better.detector.chain.mixing) == ((), None)


def test_an_electrode_that_is_noisy_in_one_recording_of_several_is_named_and_kept():
    recordings = [calibration(), calibration(day=1), with_noise(calibration(day=2), "Cz", 30)]
    trained = train(recordings, CLASSES, Options())
    assert trained.bad_electrodes == (PoorElectrode("Cz", "noisy", Remedy.KEPT),)


def test_small_eeg_is_trained_on_without_an_electrode_that_gives_only_amplifier_noise():
    small = calibration()
    small.samples_uv[:] *= 0.1
    small.samples_uv[:, 2] = 0
    trained = train([with_noise(small, "Cz", 0.1)], CLASSES, Options())
    assert [each.name for each in trained.bad_electrodes] == ["Cz"]
    assert decoded_share(build_bundle(trained, []), small) > 0.95
