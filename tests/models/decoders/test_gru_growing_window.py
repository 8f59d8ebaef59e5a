"""`gru` decodes from a short clean stretch, and uses nothing from before it."""

from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
import torch

from volition.exporters.model.bundle import build_bundle
from volition.exporters.model.onnx import onnx_bytes
from volition.hw.simulation.patient import Patient
from volition.hw.ticks import TICKS_PER_S
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.recording import simulate_recording
from volition.models.decoders.gru import FRAMES_PER_STEP, Gru
from volition.models.decoders.gru_gradients import frame_power, gru_states
from volition.models.decoders.network import Network
from volition.models.evaluation.decode import detect
from volition.models.evaluation.tune_in import tune_in
from volition.models.training.cross_validation import outputs
from volition.models.training.plan import Options, make_plan
from volition.models.training.train import train
from volition.runtime.bundle.engine import load_decoder, onnx_decoder
from volition.runtime.bundle.format import bundle_bytes, parse_bundle
from volition.runtime.core.decision import State
from volition.runtime.core.detector import Detector
from volition.runtime.core.dose import practice_dose
from volition.runtime.core.step import Step
from volition.runtime.log.format import SessionLog

pytestmark = pytest.mark.xdist_group("released gru")
CLASSES, CHANNELS, RATE_HZ = parse_classes("rest,move"), ("C3", "Cz", "C4"), 125
RELEASED = Path(__file__).parents[2] / "released" / "1" / "gru.session"


def day(number, seconds):
    return simulate_recording(Patient(day=number, skill=1, refit=0), seconds, CHANNELS, RATE_HZ)


@pytest.fixture(scope="module")
def trained():
    """Tuned from a released prior, whose own window does not grow."""
    prior = parse_bundle(SessionLog(RELEASED).header.bundle, "the prior")
    assert prior.detector.chain.least_samples is None
    return train([day(0, 120)], CLASSES, Options(), prior)


@pytest.fixture(scope="module")
def bundle(trained):
    return parse_bundle(bundle_bytes(build_bundle(trained, [])), "m.vol")


@pytest.fixture(scope="module")
def spoiled():
    """30 s, with an electrode on the rail for a moment after 10 s."""
    recording = day(1, 30)
    recording.samples_uv[10 * RATE_HZ, 1] = -187_500
    return recording


def blind_s(decisions, after):
    """From the end of each spell in this state to the next output."""
    spells = [list(own) for _, own in groupby(decisions, lambda each: each.state is after)]
    ends = [own[-1].tick for own in spells if own[0].state is after]
    decoded = np.array([each.tick for each in decisions if each.probabilities])
    return [(decoded[decoded > end][0] - end) / TICKS_PER_S for end in ends if end < decoded[-1]]


def test_it_is_blind_for_under_two_seconds_after_a_train_and_after_bad_signal(bundle, spoiled):
    assert bundle.fit_for_therapy
    detector, decoder = bundle.detector, load_decoder(bundle, "m.vol")
    step = Step(detector, decoder, RATE_HZ, practice_dose(detector.classes))
    after_trains = blind_s(step(day(1, 60).samples_uv), State.STIMULATING)
    after_faults = blind_s(list(detect(detector, decoder, spoiled)), State.BAD_SIGNAL)
    assert len(after_trains) >= 3
    assert 1.7 < min(after_trains) <= max(after_trains) < 2
    assert 1.2 < min(after_faults) <= max(after_faults) < 1.5


@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_training_sees_what_the_device_sees_in_any_chunks(trained, bundle, spoiled, chunk):
    detector = bundle.detector
    dataset = build_dataset([spoiled], CLASSES, detector.chain, detector.quality)
    assert dataset.empty[dataset.usable].astype(bool).sum() > 100
    decisions = detect(detector, load_decoder(bundle, "m.vol"), spoiled, chunk)
    found = [each.probabilities or (np.nan, np.nan) for each in decisions]
    np.testing.assert_allclose(found, outputs(trained.model, dataset), atol=1e-4, rtol=0)


def test_nothing_from_before_bad_signal_reaches_a_later_output(bundle, spoiled):
    other_uv = spoiled.samples_uv.copy()
    other_uv[: 9 * RATE_HZ] = other_uv[: 9 * RATE_HZ][::-1]
    decoder = load_decoder(bundle, "m.vol")
    one, other = (
        [each.probabilities for each in detect(bundle.detector, decoder, recording)]
        for recording in (spoiled, replace(spoiled, samples_uv=other_uv))
    )
    assert one[:200] != other[:200]
    assert one[200:] == other[200:]


def test_it_tunes_in(bundle):
    decoder, louder = load_decoder(bundle, "m.vol"), day(2, 120)
    louder.samples_uv[:] *= 1.6
    tuning = tune_in(bundle.detector, decoder, louder, CLASSES).tuning
    assert tuning.fit == "holds"
    assert list(tuning.gains.values()) == pytest.approx([1.6] * 3, rel=0.15)


@pytest.mark.parametrize("bands_hz", [None, ((0.1, 4), (8, 30))])
def test_a_part_filled_window_gives_what_its_whole_steps_alone_would(bands_hz):
    recording = day(0, 20)
    plan = make_plan([recording], CLASSES, Options("gru", bands_hz=bands_hz))
    dataset = build_dataset([recording], CLASSES, plan.chain, plan.quality)
    torch.manual_seed(0)
    whole = Gru(dataset)
    step = FRAMES_PER_STEP * whole.frame
    short = Gru(replace(dataset, chain=replace(plan.chain, window_samples=5 * step)))
    short.load_state_dict(whole.state_dict())
    window = dataset.windows(np.array([300]))
    window[..., : 1 - 6 * step] = 0
    expected = Network(short).predict(window[..., -5 * step :])[0]
    detector = Detector(CLASSES.names, plan.chain, plan.quality, plan.grid[0])
    exported = onnx_decoder(onnx_bytes(Network(whole), detector))
    np.testing.assert_allclose(Network(whole).predict(window)[0], expected, atol=1e-6)
    np.testing.assert_allclose(exported(window[0]), expected, atol=1e-5)


def test_the_written_out_gradients_are_pytorchs():
    torch.manual_seed(0)
    layer = torch.nn.GRU(5, 4, batch_first=True).double()
    filters = torch.randn(2, 3, 5, dtype=torch.float64, requires_grad=True)
    frames = torch.randn(2, 6, 7, 3, dtype=torch.float64)
    ours = gru_states(layer, frame_power(filters, frames))
    theirs = layer((frames @ filters[:, None]).square().mean(2))[0]
    torch.testing.assert_close(ours, theirs)
    given, weights = [filters, *layer.parameters()], torch.randn_like(theirs)
    torch.testing.assert_close(
        torch.autograd.grad(ours, given, weights), torch.autograd.grad(theirs, given, weights)
    )
