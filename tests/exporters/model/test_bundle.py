import numpy as np
import onnx
import pytest

from volition.exporters.model.bundle import build_bundle
from volition.exporters.model.graph import IR_VERSION, OPSET
from volition.hw.simulation.patient import MONTAGE_16
from volition.models.data.classes import parse_classes
from volition.models.evaluation.decode import detect
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options
from volition.models.training.train import train
from volition.runtime.bundle.engine import load_decoder


@pytest.mark.parametrize("spec", ["rest=T0,move=T1+T2", "rest=T0,left=T1,right=T2"])
def test_onnx_agrees_with_the_trained_model_on_real_eeg(data, spec):
    first, second = (read_recording(data / f"eegmmidb/S042/S042R0{run}.edf") for run in (3, 7))
    trained = train([first], parse_classes(spec), Options(channels=MONTAGE_16))
    bundle = build_bundle(trained, [first.name])
    exported = detect(bundle.detector, load_decoder(bundle, "m.vol"), second)
    original = detect(
        bundle.detector, lambda window: trained.model.predict(window[None])[0], second
    )
    found, expected = (
        np.array([each.probabilities for each in decisions if each.probabilities])
        for decisions in (exported, original)
    )
    assert expected.std(axis=0).min() > 0.1
    np.testing.assert_allclose(found, expected, atol=1e-4, rtol=0)
    model = onnx.load_from_string(bundle.onnx)
    assert (model.ir_version, model.opset_import[0].version) == (IR_VERSION, OPSET)
