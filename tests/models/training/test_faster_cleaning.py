from dataclasses import replace

import numpy as np
import pytest

from volition.errors import InputError
from volition.exporters.model.bundle import build_bundle
from volition.hw.simulation.patient import MONTAGE_16, Patient
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.recording import simulate_recording
from volition.models.evaluation.decode import detect
from volition.models.training.faster_cleaning import faster
from volition.models.training.plan import Options, make_plan
from volition.models.training.train import train
from volition.runtime.bundle.engine import load_decoder

CLASSES, RATE_HZ = parse_classes("rest,move"), 125


@pytest.fixture(scope="module")
def recording():
    patient = Patient(skill=1, artefact=0, offset_mv=0)
    return simulate_recording(patient, 120, MONTAGE_16, RATE_HZ)


def with_values(recording, value, *electrodes):
    samples_uv = recording.samples_uv.copy()
    samples_uv[:, [MONTAGE_16.index(name) for name in electrodes]] = value
    return replace(recording, samples_uv=samples_uv)


def cleaned(recording):
    plan = make_plan([recording], CLASSES, Options())
    return faster([recording], CLASSES, plan.chain, plan.quality, seed=0), plan


def test_a_noisy_electrode_is_made_from_its_neighbours(recording):
    noise_uv = np.random.default_rng(0).normal(0, 60, (len(recording.samples_uv), 1))  # not muscle
    noisy = with_values(recording, noise_uv, "C2")
    cleaning, _ = cleaned(noisy)
    assert "variance" in cleaning.report.interpolated["C2"]
    assert "C2 (variance" in cleaning.report.text()
    column = MONTAGE_16.index("C2")
    made_uv = noisy.samples_uv @ cleaning.mixing[column]
    assert np.corrcoef(made_uv, recording.samples_uv[:, column])[0, 1] > 0.7
    np.testing.assert_array_equal(cleaned(noisy)[0].mixing, cleaning.mixing)


def test_a_burst_is_not_learned_from_but_is_still_scored(recording):
    samples_uv = recording.samples_uv.copy()
    sway_uv = 200 * np.sin(2 * np.pi * 3 * np.arange(RATE_HZ) / RATE_HZ)  # too slow to be muscle
    samples_uv[50 * RATE_HZ : 51 * RATE_HZ] += sway_uv[:, None]
    burst = replace(recording, samples_uv=samples_uv)
    cleaning, plan = cleaned(burst)
    dataset = cleaning.drop_epochs(build_dataset([burst], CLASSES, plan.chain, plan.quality))
    during = slice(50 * 20 + 5, 51 * 20 + 15)
    assert dataset.usable[during].all()
    assert not dataset.learnable[during].any()
    assert dataset.learnable.mean() > 0.85


def test_a_twitch_on_many_electrodes_is_projected_out(recording):
    pattern = np.random.default_rng(0).choice([-1.0, 1.0], len(MONTAGE_16))
    twitch_uv = np.zeros(len(recording.samples_uv))
    twitch_uv[::RATE_HZ] = 150  # in every epoch, so that none stands out
    samples_uv = recording.samples_uv + np.outer(twitch_uv, pattern).astype(np.float32)
    cleaning, _ = cleaned(replace(recording, samples_uv=samples_uv))
    assert "kurtosis" in " ".join(cleaning.report.components_removed)
    assert np.linalg.norm(cleaning.mixing @ pattern) < 0.1 * np.linalg.norm(pattern)


def test_only_the_interpolated_electrode_may_fail_on_the_device(recording):
    trained = train([with_values(recording, 0, "FC4")], CLASSES, Options(clean="faster"))
    assert trained.cleaning.interpolated["FC4"] == "flat"
    bundle = build_bundle(trained, [])
    decoder = load_decoder(bundle, "m.vol")
    short = replace(recording, samples_uv=recording.samples_uv[: 5 * RATE_HZ])

    def decisions(source):
        return list(detect(bundle.detector, decoder, source))

    sound = decisions(short)
    assert sound[-1].probabilities
    for value in (0, np.nan, 187_500):
        assert decisions(with_values(short, value, "FC4")) == sound
    assert decisions(with_values(short, 0, "C3"))[-1].problems == {"C3": "flat"}


def test_a_cap_that_is_mostly_dead_is_refused(recording):
    with pytest.raises(InputError, match="5 of 16 electrodes are bad"):
        cleaned(with_values(recording, 0, *MONTAGE_16[:5]))
