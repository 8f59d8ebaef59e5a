"""Would int8 be faster than float, and trigger as well?

python -m benchmarks.int8 [LSTM.vol]

`lstm` is trained on one person's runs 3 and 7, unless such a bundle is named, and decodes run 4.
`mcl-swt` is the built-in one, and decodes the simulated patient. Where it streams, the encoder is
quantised. Times are the decoder's alone, in CPU time, so that waiting for a core does not count.
"""

import logging
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from volition.arrays import Floats
from volition.exporters.model.bundle import build_bundle
from volition.hw.simulation.patient import Patient
from volition.hw.ticks import TICKS_PER_S
from volition.models.data.recording import Recording, simulate_recording
from volition.models.evaluation.decode import detect
from volition.models.training.plan import Options
from volition.models.training.train import train
from volition.runtime.bundle.engine import onnx_decoder
from volition.runtime.bundle.format import Bundle, read_bundle
from volition.runtime.bundle.streaming import StreamingDecoder
from volition.runtime.core.decoder import Decoder

from .physionet import MOVE, runs

PERSON = "S042"
REFERENCE = Path(__file__).parents[1] / "tools" / "reference"
TIMED_CALLS = 100  # of each graph
LEAST_WEIGHTS = 1500  # smaller layers are mostly the ones that mix raw electrodes

Feed = dict[str, np.ndarray]  # a graph's inputs


def windows_of(bundle: Bundle, recording: Recording) -> list[Floats]:
    """The window of each tick that has clean signal."""
    windows, unsure = [], np.full(len(bundle.detector.classes), 0.5)

    def keep(window: Floats) -> Floats:
        windows.append(window.copy())
        return unsure

    list(detect(bundle.detector, keep, recording))
    return windows


def quantised(model: bytes, feeds: Sequence[Feed]) -> Iterator[tuple[str, bytes]]:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnx
    from onnxruntime import quantization

    class Reader(quantization.CalibrationDataReader):
        def __init__(self) -> None:
            self._feeds = iter(feeds)

        def get_next(self) -> Feed | None:
            return next(self._feeds, None)

    def read_made() -> bytes:
        tensors = onnx.load(made).graph.initializer
        if not any(each.data_type == onnx.TensorProto.INT8 and each.dims for each in tensors):
            raise SystemExit("the quantiser left every weight as it was")
        return made.read_bytes()

    with tempfile.TemporaryDirectory() as folder:
        given, folded, made = (Path(folder, f"{name}.onnx") for name in ("given", "folded", "made"))
        given.write_bytes(model)
        quantization.quant_pre_process(given, folded, skip_symbolic_shape=True)
        named = onnx.load(folded)
        graph = named.graph
        for number, node in enumerate(graph.node):
            node.name = f"node{number}"
        onnx.save(named, folded)
        heavy = {each.name for each in graph.initializer if np.prod(each.dims) >= LEAST_WEIGHTS}
        large = [
            node.name + suffix
            for node in graph.node
            for suffix in ("", "_MatMul")  # the quantiser renames a Gemm so
            if node.op_type in ("Gemm", "LSTM", "MatMul") and node.input[1] in heavy
        ]
        # With all 8 bits, sums of products saturate on x86 processors that lack VNNI.
        options = {"per_channel": True, "reduce_range": True}
        quantization.quantize_dynamic(folded, made, **options)
        yield "dynamic, all layers", read_made()
        quantization.quantize_dynamic(folded, made, nodes_to_quantize=large, **options)
        yield "dynamic, large layers", read_made()
        quantization.quantize_static(
            folded,
            made,
            Reader(),
            op_types_to_quantize=["Conv", "Gemm", "MatMul"],  # there is no static LSTM
            activation_type=quantization.QuantType.QUInt8,
            **options,
        )
        yield "static", read_made()


def paced_ms(decoders: Sequence[Decoder], windows: Sequence[Floats]) -> Floats:
    """Each decoder's median time.

    They take turns, one call a tick, so that all meet cold caches and the same noise.
    """
    times_ms = np.empty((TIMED_CALLS, len(decoders)))
    for turn, which in np.ndindex(times_ms.shape):
        time.sleep(-time.monotonic() % (1 / TICKS_PER_S))
        started_s = time.thread_time()
        decoders[which](windows[turn])
        times_ms[turn, which] = 1000 * (time.thread_time() - started_s)
    return np.median(times_ms, axis=0)


def output(bundle: Bundle, decoder: Decoder, recording: Recording) -> tuple[Floats, set[int]]:
    """The probabilities (ticks, classes), and the ticks that trigger."""
    decisions = list(detect(bundle.detector, decoder, recording))
    shares = np.array([each.probabilities for each in decisions if each.probabilities])
    return shares, {each.tick for each in decisions if each.trigger}


def variants(bundle: Bundle, windows: Sequence[Floats]) -> dict[str, Decoder]:
    """The float decoder, and then the int8 ones.

    They are loaded without the self-test, whose tolerance of 1e-4 is too tight for int8.
    """
    chain, classes = bundle.detector.chain, len(bundle.detector.classes)
    if not (streaming := bundle.streaming):
        feeds = [{"window": window[None]} for window in windows]
        graphs = {"float": bundle.onnx} | dict(quantised(bundle.onnx, feeds))
        return {name: onnx_decoder(graph) for name, graph in graphs.items()}
    hops = np.array([0, *range(streaming.hops - 3, streaming.hops)])
    feeds = [{"samples": window.T.copy(), "hops": hops} for window in windows]
    graphs = {"float": streaming.encoder} | dict(quantised(streaming.encoder, feeds))
    return {
        f"streaming, {name}": StreamingDecoder(replace(streaming, encoder=graph), chain, classes)
        for name, graph in graphs.items()
    }


def compare(bundle: Bundle, calibration: Recording, unseen: Recording) -> None:
    windows = windows_of(bundle, calibration)
    graphs = variants(bundle, windows[:: TICKS_PER_S // 2])
    decoders = list(graphs.values())
    times_ms = paced_ms(decoders, windows)
    outputs = [output(bundle, decoder, unseen) for decoder in decoders]
    float_shares, float_triggers = outputs[0]
    for name, time_ms, (shares, triggers) in zip(graphs, times_ms, outputs, strict=True):
        print(
            f"| `{bundle.decoder}` | {name} | {time_ms:.2f} | {time_ms / times_ms[0]:.2f} "
            f"| {np.abs(shares - float_shares).max():.4f} | {len(triggers)} "
            f"| {len(float_triggers - triggers)} | {len(triggers - float_triggers)} |",
            flush=True,
        )


def main() -> None:
    logging.disable(logging.WARNING)  # the quantiser's advice, on every call
    first, second, unseen = runs(PERSON, 3, 7, 4)
    if sys.argv[1:]:
        lstm = read_bundle(Path(sys.argv[1]))
    else:
        lstm = build_bundle(train([first, second], MOVE, Options("lstm"), None), [PERSON])
    print(
        "| Decoder | Graph | Median ms | Times float | Largest change of probability | Triggers "
        "| Lost or moved | New or moved |\n" + "|---" * 8 + "|"
    )
    compare(lstm, first, unseen)
    calibration, unseen = (simulate_recording(Patient(day=day, refit=0), 45) for day in (1, 2))
    mcl_swt = read_bundle(REFERENCE / "mcl-swt.vol")
    compare(mcl_swt, calibration, unseen)
    compare(replace(mcl_swt, streaming=None), calibration, unseen)


if __name__ == "__main__":
    main()
