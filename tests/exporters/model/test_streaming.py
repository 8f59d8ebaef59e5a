"""The graphs that are written by hand give what the networks give, whatever came before."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from volition.errors import InputError
from volition.exporters.model.bundle import build_bundle
from volition.exporters.model.onnx import onnx_bytes, streaming_graphs
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.playback import recording_ticks
from volition.models.data.recording import simulate_recording
from volition.models.decoders import lstm, mcl_swt
from volition.models.decoders.network import Network
from volition.models.decoders.network_training import Aligned
from volition.models.evaluation.decode import detect, evaluate
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options, make_plan
from volition.models.training.train import Trained
from volition.runtime.bundle.engine import TOLERANCE, load_decoder, onnx_decoder
from volition.runtime.bundle.format import read_bundle
from volition.runtime.bundle.streaming import StreamingDecoder
from volition.runtime.core.detector import Detector
from volition.runtime.signal.window import Window

REFERENCE = Path(__file__).parents[3] / "tools" / "reference"
MOTOR = ("C3", "Cz", "C4")
MOVE, SIDES = parse_classes("rest,move"), parse_classes("rest,left,right")
ALL = {"tokens": "all"}


def shaken(module, classes, rate_hz, options, tuned=False):
    """A network whose every weight and statistic is random, so that each shows in its output."""
    recording = simulate_recording(Patient(), 1, options.channels, rate_hz)
    plan = make_plan([recording], classes, options)
    torch.manual_seed(0)
    body = module.build(build_dataset([], classes, plan.chain, plan.quality), plan.job)
    if tuned:
        body.prepare_tuning()
    for values in body.state_dict().values():
        if values.is_floating_point():
            values += 0.1 * torch.randn_like(values) / max(1, values[0].numel() / 100) ** 0.5
    bands, channels, _ = plan.chain.window_shape
    alignment = np.eye(channels) + 0.3 * torch.randn(bands, channels, channels).numpy()
    model = Network(Aligned(alignment, body).eval())
    return model, Detector(classes.names, plan.chain, plan.quality, plan.grid[0])


def live_windows(detector, recording):
    window = Window(detector.chain, detector.quality, recording.rate_hz)
    for raw_uv, gap, stimulated in recording_ticks(recording.with_channels(MOTOR)):
        window.advance(raw_uv, gap=gap, stimulated=stimulated)
        yield window


def assert_close(found, expected):
    assert np.std(expected, axis=0).max() > 20 * TOLERANCE
    np.testing.assert_allclose(found, expected, atol=TOLERANCE, rtol=0)


@pytest.fixture(scope="module")
def bundle():
    options = Options("mcl-swt", MOTOR, window_s=0.8, settings=ALL)
    model, detector = shaken(mcl_swt, SIDES, 250, options)
    return build_bundle(Trained("mcl-swt", ALL, model, SIDES, detector, None, (), ()), [])


@pytest.fixture(scope="module")
def decoders(bundle):
    return load_decoder(bundle, "m.vol"), load_decoder(bundle, "m.vol", streaming=False)


@settings(max_examples=8)
@given(
    st.sampled_from([125, 250, 256, 500]),
    st.lists(st.floats(0, 2), max_size=2),
    st.lists(st.sampled_from([1, 1, 2, 3, 9, 12]), min_size=1, max_size=6),
    st.booleans(),
)
def test_streaming_equals_the_whole_window(bundle, decoders, rate_hz, gaps_s, strides, follows):
    streamed, whole = decoders
    recording = replace(simulate_recording(Patient(), 6, MOTOR, rate_hz), gaps_s=tuple(gaps_s))
    decoded = set(np.cumsum(np.resize(strides, 120)))
    found, expected = [], []
    for tick, window in enumerate(live_windows(bundle.detector, recording)):
        if window.filled and tick in decoded:
            found.append(streamed(window.signal))
            expected.append(whole(window.signal))
        elif follows:
            streamed.follow(window.signal)
    assert_close(found, expected)


@pytest.mark.parametrize(
    ("rate_hz", "channels", "window_s", "bands_hz"),
    [
        (100, MOTOR, 0.41, None),  # the shortest window: one pool touches both ends
        (160, ("Cz", "C3"), 1.03, None),  # no mirror, and samples left over
        (250, MOTOR, 0.6, ((8, 13), (13, 30))),
    ],
)
def test_any_shape_streams(rate_hz, channels, window_s, bands_hz):
    options = Options("mcl-swt", channels, bands_hz, window_s, settings=ALL)
    model, detector = shaken(mcl_swt, SIDES, rate_hz, options)
    streamed = StreamingDecoder(streaming_graphs(model, detector), detector.chain, 3)
    *rows, samples = detector.chain.window_shape
    signal = np.random.default_rng(0).standard_normal((*rows, 1000), np.float32)
    starts = 8 * np.cumsum(np.resize([1, 0, 2, 1, 3], 50))
    windows = np.array([signal[..., start : start + samples] for start in starts])
    assert_close(list(map(streamed, windows)), model.predict(windows))
    assert streamed.rebuilds == 1


def test_one_changed_sample_anywhere_is_noticed(bundle, decoders):
    streamed, whole = decoders
    window = np.random.default_rng(0).standard_normal(bundle.detector.chain.window_shape, "f")
    found, expected = [], []
    for sample in range(0, window.shape[-1], 13):
        window = np.roll(window, -8, axis=-1)
        window[0, sample % 3, sample] += 30
        found.append(streamed(window))
        expected.append(whole(window))
    assert_close(found, expected)


def test_following_the_refill_leaves_nothing_to_rebuild(bundle):
    streamed = load_decoder(bundle, "m.vol")
    before = streamed.rebuilds
    recording = replace(simulate_recording(Patient(), 6, MOTOR), gaps_s=(2.0,))
    decoded = [each.tick for each in detect(bundle.detector, streamed, recording) if each.evidence]
    assert decoded[0] < 40 < decoded[-1]
    assert streamed.rebuilds == before


def test_the_full_size_model_streams_real_eeg(data):
    bundle = read_bundle(REFERENCE / "mcl-swt.vol")
    streamed, whole = (load_decoder(bundle, "m.vol", streaming=each) for each in (True, False))
    before = streamed.rebuilds
    window = Window(bundle.detector.chain, bundle.detector.quality, 160)
    recording = read_recording(data / "eegmmidb/S002/S002R03.edf").with_channels(MOTOR)
    found, expected = [], []
    for tick, (raw_uv, _, _) in enumerate(islice(recording_ticks(recording), 500)):
        window.push(raw_uv)
        probabilities = streamed(window.signal)
        if window.filled and tick % 15 == 0:
            found.append(probabilities)
            expected.append(whole(window.signal))
    assert_close(found, expected)
    assert streamed.rebuilds == before


def test_training_sees_the_windows_that_the_device_sees(bundle):
    detector = bundle.detector
    recordings = [
        replace(simulate_recording(Patient(), 5, MOTOR, rate_hz), gaps_s=(2.03,), events=())
        for rate_hz in (250, 256)
    ]
    dataset = build_dataset(recordings, MOVE, detector.chain, detector.quality)
    live = [
        (window.signal.copy(), window.held_back)
        for recording in recordings
        for window in live_windows(detector, recording)
    ]
    ticks = np.flatnonzero(dataset.usable)
    assert {live[tick][1] for tick in ticks} == set(range(8))
    np.testing.assert_array_equal(dataset.windows(ticks), [live[tick][0] for tick in ticks])


def test_the_self_test_covers_the_streaming_graphs(bundle):
    graphs = bundle.streaming
    for hop_samples in (4, 7):  # right afresh, but the rows would slide by the wrong amount
        chain = replace(bundle.detector.chain, hop_samples=hop_samples)
        with pytest.raises(InputError, match="self-test"):
            load_decoder(replace(bundle, detector=replace(bundle.detector, chain=chain)), "m.vol")
    for wrong in (replace(graphs, head=graphs.head[:99]), replace(graphs, width=graphs.width - 1)):
        with pytest.raises(InputError, match="cannot be loaded"):
            load_decoder(replace(bundle, streaming=wrong), "m.vol")
    encoder = onnx.load_from_string(graphs.encoder)
    onnx.external_data_helper.set_external_data(encoder.graph.initializer[0], "outside")
    outside = replace(graphs, encoder=encoder.SerializeToString())
    with pytest.raises(InputError, match="outside the bundle"):
        load_decoder(replace(bundle, streaming=outside), "m.vol")
    with pytest.raises(ValueError, match="more hops"):
        replace(bundle, streaming=replace(graphs, hops=1000))
    with pytest.raises(ValueError, match="too much memory"):
        replace(graphs, width=10**9)


def test_thinned_tokens_take_whole_windows():
    model, detector = shaken(mcl_swt, MOVE, 250, Options("mcl-swt", MOTOR))
    assert detector.chain.hop_samples == 1
    assert streaming_graphs(model, detector) is None


@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize(
    ("spec", "bands_hz"),
    [("rest,move", None), ("left,right", ((0.05, 10),)), ("rest,a,b", ((0.05, 3), (8, 30)))],
)
def test_the_short_lstm_graph_equals_the_network(spec, bands_hz, tuned):
    options = Options("lstm", MOTOR, bands_hz, 0.6)
    model, detector = shaken(lstm, parse_classes(spec), 250, options, tuned)
    windows = np.random.default_rng(0).standard_normal((8, *detector.chain.window_shape), "f")
    windows *= np.geomspace(0.1, 30, 8)[:, None, None, None]
    decoder = onnx_decoder(onnx_bytes(model, detector))
    assert_close(list(map(decoder, windows)), model.predict(windows))


@pytest.mark.parametrize("name", ["lda", "lstm", "mcl-swt"])
def test_a_reference_model_triggers_but_cannot_be_prescribed(name):
    bundle = read_bundle(REFERENCE / f"{name}.vol")
    recording = simulate_recording(Patient(), 31)
    results = evaluate(bundle.detector, load_decoder(bundle, name), recording, MOVE)
    assert sum(bool(each.triggers_s) for each in results if not each.is_rest) >= 2
    assert not bundle.fit_for_therapy
