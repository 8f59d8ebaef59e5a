from dataclasses import replace

import numpy as np
import pytest

from volition.exporters.model.bundle import build_bundle
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.recording import simulate_recording
from volition.models.decoders.splicing import cut_frames, spliced
from volition.models.evaluation.decode import detect
from volition.models.formats.read import read_recording
from volition.models.training.cross_validation import time_folds
from volition.models.training.plan import Options, make_plan
from volition.models.training.train import recentre
from volition.runtime.bundle.engine import load_decoder
from volition.runtime.bundle.format import read_bundle

CLASSES = parse_classes("rest,move")


@pytest.fixture(scope="module")
def dataset():
    recording = simulate_recording(Patient(), 150, ("C3", "C4"), 125)
    plan = make_plan([recording], CLASSES, Options("gru"))
    return build_dataset([recording], CLASSES, plan.chain, plan.quality)


def test_no_frame_comes_from_a_held_out_window(dataset):
    clock = np.arange(dataset.signal.shape[-1], dtype=np.float32)
    timed = replace(dataset, signal=np.broadcast_to(clock, dataset.signal.shape))
    for fold in time_folds(dataset, 5):
        samples = cut_frames(timed.without(fold)).signal[0, ..., 0].ravel()
        first = dataset.ends[fold.start] - dataset.chain.window_samples
        assert len(samples) > len(clock) / 2
        assert not ((first <= samples) & (samples < dataset.ends[fold.stop - 1])).any()


def test_splicing_breaks_the_beat_and_keeps_each_frames_label(dataset):
    frames = cut_frames(dataset)

    def attempt_lengths(labels):
        runs = np.split(labels, np.flatnonzero(np.diff(labels)) + 1)
        return [len(run) for run in runs[:-1] if run[0] == 1]

    before = attempt_lengths(frames.labels)
    after = attempt_lengths(frames.labels[spliced(frames, np.random.default_rng(0))])
    assert len(after) == len(before)
    assert np.std(before) < 1 < 5 < np.std(after)


@pytest.mark.xdist_group("prior")
def test_both_engines_agree_with_pytorch_on_real_eeg(data, sim_prior):
    recording = read_recording(data / "eegmmidb/S042/S042R03.edf")
    trained = recentre([recording], Options(), read_bundle(sim_prior))
    bundle = build_bundle(trained, [], tflite=True)
    short = replace(recording, samples_uv=recording.samples_uv[:3000])
    expected, *found = (
        [
            each.probabilities
            for each in detect(bundle.detector, decoder, short)
            if each.probabilities
        ]
        for decoder in (
            lambda window: trained.model.predict(window[None])[0],
            load_decoder(bundle, "m.vol"),
            load_decoder(bundle, "m.vol", "tflite"),
        )
    )
    assert np.std(expected, axis=0).min() > 0.05
    for each in found:
        np.testing.assert_allclose(each, expected, atol=1e-4, rtol=0)
