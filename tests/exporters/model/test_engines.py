import importlib
import json
import sys
from dataclasses import replace
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

import numpy as np
import onnx
import pytest

from volition.errors import InputError
from volition.exporters.model.bundle import build_bundle
from volition.exporters.model.graph import IR_VERSION, OPSET
from volition.exporters.model.onnx import onnx_bytes
from volition.exporters.model.tflite import check_tflite
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options, make_plan
from volition.models.training.train import Trained, train
from volition.runtime.bundle.engine import ENGINES, load_decoder
from volition.runtime.bundle.format import bundle_bytes, parse_bundle, read_bundle
from volition.runtime.core.detector import Detector

MOTOR = ("FC3", "FC4", "C3", "Cz", "C4")


@pytest.mark.parametrize("name", ["lda", "lstm", "mcl-swt", "eegnet", "shallow"])
def test_both_engines_agree_with_the_trained_model_on_real_eeg(data, name):
    classes = parse_classes("rest=T0,left=T1,right=T2")
    recordings = [read_recording(data / f"eegmmidb/S002/S002R0{run}.edf") for run in (3, 7)]
    plan = make_plan(recordings, classes, Options(name, MOTOR, window_s=0.5))
    own, other = (build_dataset([each], classes, plan.chain, plan.quality) for each in recordings)
    module = importlib.import_module(f"volition.models.decoders.{name.replace('-', '_')}")
    fit = plan.recipe.fit if name == "lda" else replace(module.TRAINER, steps=30).fit
    model, detector = (
        fit(own, plan.job),
        Detector(classes.names, plan.chain, plan.quality, plan.grid[0]),
    )
    trained = Trained(name, dict(plan.job.settings), model, classes, detector, None, (), ())
    bundle = parse_bundle(bundle_bytes(build_bundle(trained, [], tflite=True)), "m.vol")

    windows = other.windows(np.flatnonzero(other.usable)[::10])
    expected = model.predict(windows)
    assert expected.std(axis=0).max() > 0.01
    for engine in ENGINES:
        decoder = load_decoder(bundle, "m.vol", engine)
        np.testing.assert_allclose(list(map(decoder, windows)), expected, atol=1e-4, rtol=0)
    graph = onnx.load_from_string(bundle.onnx)
    assert (graph.ir_version, graph.opset_import[0].version) == (IR_VERSION, OPSET)
    assert bundle.onnx == onnx_bytes(model, detector)
    for folder in (Path(__file__).parents[3], Path(sys.prefix)):
        assert bytes(folder) not in bundle.onnx + bundle.tflite


@pytest.fixture(scope="module")
def both(sim_edf):
    trained = train([read_recording(sim_edf)], parse_classes("rest,move"), Options("lda", MOTOR))
    return build_bundle(trained, [], tflite=True)


def test_a_tflite_session_runs_quietly_and_replays(both, sim_edf, volition, tmp_path):
    (tmp_path / "m.vol").write_bytes(bundle_bytes(both))
    words = ["--source", f"file:{sim_edf}", "--fast", "--duration", 10, "--engine", "tflite"]
    done = volition("run", "m.vol", *words, "-o", "a.session", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["ticks"] == 200
    assert "INFO" not in done.stderr
    volition("replay", "a.session", cwd=tmp_path)


def test_a_bundle_without_tflite_says_how_to_get_one(sim_bundle, sim_edf, volition, tmp_path):
    for words in (["decode", sim_bundle, sim_edf], ["run", sim_bundle, "--source=sim", "-o", "a"]):
        done = volition(*words, "--engine", "tflite", cwd=tmp_path, check=False)
        assert done.returncode == 2
        assert "Train with --tflite" in done.stderr


def test_tflite_is_self_tested_and_damage_is_refused(both):
    wrong = replace(both.self_test, probabilities=both.self_test.probabilities + 0.01)
    with pytest.raises(InputError, match="self-test"):
        load_decoder(replace(both, self_test=wrong), "m.vol", "tflite")
    with pytest.raises(InputError, match="cannot be loaded"):
        load_decoder(replace(both, tflite=both.tflite[:100]), "m.vol", "tflite")


def test_tflite_runtime_serves_where_it_is_what_is_installed(both, monkeypatch):
    """LiteRT stands in for the older package, which has the same calls."""
    older = ModuleType("tflite_runtime")
    older.__spec__ = ModuleSpec("tflite_runtime", None)
    interpreter = importlib.import_module("ai_edge_litert.interpreter")
    monkeypatch.setitem(sys.modules, "ai_edge_litert", None)
    with pytest.raises(InputError, match="'tflite' extra"):
        load_decoder(both, "m.vol", "tflite")
    monkeypatch.setitem(sys.modules, "tflite_runtime", older)
    monkeypatch.setitem(sys.modules, "tflite_runtime.interpreter", interpreter)
    monkeypatch.setattr(np, "__version__", "2.0.0")
    with pytest.raises(InputError, match="cannot work with numpy"):
        load_decoder(both, "m.vol", "tflite")
    monkeypatch.setattr(np, "__version__", "1.26.4")
    assert callable(load_decoder(both, "m.vol", "tflite"))


def test_a_decoder_with_no_tflite_form_is_refused():
    with pytest.raises(InputError, match="csp-svm has no TFLite form"):
        check_tflite("csp-svm")


def test_a_model_cannot_read_a_file_outside_the_bundle(sim_bundle, tmp_path, monkeypatch):
    bundle = read_bundle(sim_bundle)
    monkeypatch.chdir(tmp_path)
    model = onnx.load_from_string(bundle.onnx)
    onnx.save(model, "m.onnx", save_as_external_data=True, location="outside", size_threshold=64)
    assert Path("outside").stat().st_size
    with pytest.raises(InputError, match="data outside the bundle"):
        load_decoder(replace(bundle, onnx=Path("m.onnx").read_bytes()), "m.vol")
