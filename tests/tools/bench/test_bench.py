"""`volition bench` as a user runs it. A busy machine may miss deadlines, so none is counted on."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import onnx
import pytest

from volition.runtime.bundle.format import bundle_bytes, read_bundle
from volition.tools.cli import main

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="bench needs Linux")

LDA = Path(str(files("volition.tools") / "reference" / "lda.vol"))


@pytest.fixture
def logs(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    return folder


@pytest.fixture
def bench(volition, logs):
    def run(*words, **options):
        shared = ("--no-realtime", "--json", "--log-dir", logs)
        done = volition("bench", *words, *shared, check=False, **options)
        figures = json.loads(done.stdout)
        assert done.returncode == {"pass": 0, "fail": 1}.get(figures.get("verdict")), done.stderr
        assert not any(logs.iterdir())
        return figures

    return run


def test_the_plain_install_times_a_bundle_with_the_screen_and_writes_a_page(bench, tmp_path):
    for name in ("scipy", "sklearn", "matplotlib", "torch", "mne", "onnx"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('not on a device')")
    path = os.pathsep.join(filter(None, (str(tmp_path), os.environ.get("PYTHONPATH"))))
    bundle, page = shutil.copy(LDA, tmp_path / "<script>é.vol"), tmp_path / "page.html"
    words = (bundle, "--duration", 3, "--screen", "--load", 1, "-o", page)
    figures = bench(*words, env=os.environ | {"PYTHONPATH": path})

    (result,) = figures["results"]
    assert (result["decoder"], result["engine"], result["fault"]) == ("lda", "onnx", None)
    assert 0 < result["decoded_ticks"] < 60 <= result["ticks"]
    assert 0 < result["p50_ms"] <= result["p99_ms"] <= result["max_ms"] <= result["total_ms"]["max"]
    assert all(stage["p50"] > 0 for stage in result["stages_ms"].values())
    assert result["stimulations"] or result["missed_deadlines"]
    assert (figures["verdict"] == "pass") == (result["missed_deadlines"] == 0)
    assert 0 < result["guard_memory_mib"] < figures["memory_mib"] <= result["resident_mib"]
    assert result["screen_views"] > 0
    assert result["too_few_ticks_for_p999"]
    assert not result["granted"]["priority"]
    html = page.read_text("utf-8")
    assert "&lt;script&gt;é.vol" in html
    assert html.count("<svg") == 2
    assert not any(outside in html for outside in ("<script", "src=", "href=", "url("))


def test_a_slow_decoder_fails_the_verdict(bench, tmp_path):
    bundle = read_bundle(LDA)
    graph = (model := onnx.load_from_string(bundle.onnx)).graph
    node = onnx.helper.make_node
    for each in graph.node:
        each.output[:] = ["quick" if name == "probabilities" else name for name in each.output]
    # 17 billion operations on zeros, which hang on the answer so that none can be done beforehand.
    graph.initializer.append(onnx.numpy_helper.from_array(np.array([1024, 1024]), "square"))
    graph.node.extend(
        [
            node("ReduceMax", ["quick"], ["top"]),
            node("Sub", ["top", "top"], ["zero"]),
            node("Expand", ["zero", "square"], ["slow0"]),
            *(node("MatMul", [f"slow{n}"] * 2, [f"slow{n + 1}"]) for n in range(8)),
            node("ReduceMax", ["slow8"], ["nothing"]),
            node("Add", ["quick", "nothing"], ["probabilities"]),
        ]
    )
    slow = tmp_path / "slow.vol"
    slow.write_bytes(bundle_bytes(replace(bundle, onnx=model.SerializeToString())))

    figures = bench(slow, "--duration", 2)
    (result,) = figures["results"]
    assert figures["verdict"] == "fail"
    assert f"missed {result['missed_deadlines']} of 40 deadlines" in figures["failures"][0]
    assert result["stimulations"] == 0


def test_each_train_is_found_on_the_emulated_wire(bench):
    (result,) = bench("lda", "--duration", 3, "--wire")["results"]
    wire = result["wire"]
    assert (wire["emulated"], wire["board"]) == (True, "Cyton, 16 inputs at 125 Hz")
    assert wire["violations"] == []
    if not (result["missed_deadlines"] or result["problems_s"] or result["fault"]):
        assert wire["latency_ms"]["count"] == result["stimulations"] == 1
        assert wire["latency_ms"]["p50"] > 0


def test_being_ended_leaves_no_log_and_no_process(logs):
    words = ["bench", "lda", "--load", "1", "--no-realtime", "--log-dir", str(logs)]
    with subprocess.Popen([sys.executable, "-m", "volition", *words]) as parent:
        while not any(logs.glob("*/*.session")):
            assert parent.poll() is None
            time.sleep(0.05)
        children = [
            path.parent
            for path in Path("/proc").glob("[0-9]*/status")
            if f"PPid:\t{parent.pid}\n" in _read(path)
        ]
        parent.send_signal(signal.SIGTERM)
    assert parent.returncode == 130
    assert len(children) == 2
    assert not any(child.exists() for child in children)
    assert not any(logs.iterdir())


def _read(path):
    try:
        return path.read_text()
    except OSError:  # it has ended
        return ""


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["lda", "absent.vol"], "absent.vol: cannot be read"),
        (["notes.txt"], "not a Volition bundle"),
        (["--duration", "nan"], "from 1 to 3600"),
        (["lda", "--core", "4095"], "no core 4095"),
        (["lda", "--log-dir", "absent"], "cannot hold the log"),
        (["lda", "-o", "notes.txt"], "would be lost"),
        (["lda"] * 33, "up to 32 bundles"),
    ],
)
def test_bad_input_is_refused(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("notes.txt").write_text("mine")
    assert main(["bench", *words]) == 2
    assert cause in capsys.readouterr().err
    assert Path("notes.txt").read_text() == "mine"


def test_another_system_is_refused(monkeypatch, capsys):
    from volition.tools.cli.commands import bench

    monkeypatch.setattr(bench, "sys", type("Mac", (), {"platform": "darwin"}))
    assert main(["bench"]) == 2
    assert "needs Linux" in capsys.readouterr().err
