"""The decoders that need no PyTorch, and their ONNX form."""

from dataclasses import replace

import numpy as np
import onnx
import pytest
from scipy.signal import welch

from volition.errors import InputError
from volition.exporters.model.bundle import build_bundle
from volition.exporters.model.graph import IR_VERSION, OPSET
from volition.exporters.model.onnx import onnx_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.filter_design import ChainSpec, design_chain
from volition.models.data.recording import simulate_recording
from volition.models.decoders.bandpower import CLASSIFIERS
from volition.models.decoders.features import examples, laplacian, log_spectrum
from volition.models.decoders.gaussian import discriminant_power
from volition.models.decoders.stack import apply
from volition.models.evaluation.decode import bundle_outcomes, detect
from volition.models.evaluation.scores import balanced_accuracy, score
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options, make_plan
from volition.models.training.train import train
from volition.runtime.bundle.engine import load_decoder, onnx_decoder
from volition.runtime.core.detector import Detector

EIGHT = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
TWO, THREE = "rest=T0,move=T1+T2", "rest=T0,left=T1,right=T2"
INSTANT = "move=onset@-0.5:0.5,rest=*"
RHYTHMIC = ("lda", "gaussian", "csp-svm", "mlp", "threshold")


@pytest.fixture(scope="module")
def fitted(data):
    """Fits on the first two thirds of a real recording, and gives the rest's examples too."""
    fists = read_recording(data / "eegmmidb/S042/S042R03.edf").with_channels(EIGHT)
    ankle = read_recording(data / "dorsiflexion/calibration.edf")
    datasets = {}

    def fit(spec, decoder, seed=0, **settings):
        recording, classes = ankle if spec == INSTANT else fists, parse_classes(spec)
        plan = make_plan([recording], classes, Options(decoder, settings=settings, seed=seed))
        key = spec, plan.recipe.signal(classes)
        if key not in datasets:
            datasets[key] = build_dataset([recording], classes, plan.chain, plan.quality)
        dataset = datasets[key]
        cut = 2 * len(dataset.usable) // 3
        model = plan.fit(dataset.without(slice(cut, len(dataset.usable))))
        ticks, labels = examples(dataset)
        detector = Detector(classes.names, plan.chain, plan.quality, plan.grid[0])
        return model, detector, dataset.windows(ticks[ticks > cut]), labels[ticks > cut]

    return fit


@pytest.mark.parametrize(
    ("spec", "decoder", "settings"),
    [
        *((spec, decoder, {}) for spec in (TWO, THREE) for decoder in RHYTHMIC),
        *((TWO, "bandpower", {"classifier": name}) for name in CLASSIFIERS),
        (THREE, "bandpower", {"classifier": "vote"}),
        *((INSTANT, decoder, {}) for decoder in ("lda", "mlp", "threshold")),
    ],
)
def test_it_learns_from_real_eeg_and_onnx_agrees(fitted, spec, decoder, settings):
    model, detector, windows, labels = fitted(spec, decoder, **settings)
    expected = model.predict(windows)
    assert balanced_accuracy(labels, expected.argmax(axis=1)) > 1 / len(detector.classes) + 0.05
    np.testing.assert_allclose(expected.sum(axis=1), 1, atol=1e-6)

    exported = onnx_bytes(model, detector)
    run = onnx_decoder(exported)
    np.testing.assert_allclose([run(each) for each in windows], expected, atol=1e-5, rtol=0)
    graph = onnx.load_from_string(exported)
    assert (graph.ir_version, graph.opset_import[0].version) == (IR_VERSION, OPSET)


@pytest.mark.parametrize(
    ("decoder", "settings"), [("mlp", {}), ("bandpower", {"classifier": "forest"})]
)
def test_the_seed_fixes_the_model(fitted, decoder, settings):
    fits = [fitted(TWO, decoder, seed, **settings) for seed in (1, 1, 2)]
    first, again, other = (model.predict(windows) for model, _, windows, _ in fits)
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_more_deviations_pass_the_threshold_less_often(fitted):
    fits = [fitted(INSTANT, "threshold", deviations=each) for each in "123"]
    one, two, three = ((m.predict(windows)[:, 1] > 0.5).sum() for m, _, windows, _ in fits)
    assert one > two > three


def test_the_spectrum_is_welchs():
    chain = design_chain(["C3"], 160, ChainSpec(((1, 50),), 1.0))
    windows = np.random.default_rng(0).normal(0, 20, (5, 1, 1, 160))
    hz, density = welch(windows[:, 0, 0], 160, nperseg=80, detrend=False)
    bands_hz = ((8, 12), (12, 30))
    expected = [density[:, (low <= hz) & (hz < high)].mean(axis=1) for low, high in bands_hz]
    found = apply(log_spectrum(chain, bands_hz), windows)
    np.testing.assert_allclose(found, np.log(expected).T, atol=1e-5)


def test_a_band_that_holds_no_bin_is_refused():
    with pytest.raises(InputError, match="Widen the band"):
        log_spectrum(design_chain(["C3"], 160, ChainSpec(((40, 45),), 1.0)), ((8, 30),))


def test_the_laplacian_takes_neighbours_by_name():
    matrix = laplacian(("C4", "Cz", "odd", "C3", "FCz")).matrix
    np.testing.assert_allclose(matrix[1], [-1 / 3, 1, 0, -1 / 3, -1 / 3])
    np.testing.assert_array_equal(matrix[2], [0, 0, 1, 0, 0])


def test_canonical_variates_find_the_feature_of_each_class():
    labels = np.arange(600) % 3
    features = np.random.default_rng(0).normal(size=(600, 30))
    features[labels == 1, 7] += 1
    features[labels == 2, 19] -= 1
    assert set(np.argsort(-discriminant_power(features, labels))[:2]) == {7, 19}


def test_the_timer_learns_the_peak_fires_in_rest_too_and_never_on_a_device():
    recording = simulate_recording(Patient(), 100, ("C3", "Cz", "C4"), 125)
    times_s = np.arange(len(recording.samples_uv))[:, None] / 125
    peaks_s = np.array([each.onset_s + 1.3 for each in recording.events if each.label == "move"])
    dips_uv = -300 * np.exp(-(((times_s - peaks_s) / 0.2) ** 2)).sum(axis=1, keepdims=True)
    recording = replace(recording, samples_uv=recording.samples_uv + dips_uv.astype(np.float32))
    classes = parse_classes("rest,move")
    bundle = build_bundle(train([recording], classes, Options("timer")), ["a.edf"])

    assert not bundle.fit_for_therapy
    assert "control" in bundle.validation.reasons[0]
    for figures in (bundle.validation, score(bundle_outcomes(bundle, recording, classes))):
        assert (figures.hit_rate, figures.false_trigger_rate) == (1, 1)
        assert figures.median_latency_s == pytest.approx(1.3, abs=0.1)
    decisions = list(detect(bundle.detector, load_decoder(bundle, "m.vol"), recording))
    assert any(each.probabilities for each in decisions)
    assert not any(each.trigger for each in decisions)
