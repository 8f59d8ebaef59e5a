"""Runs a bundle's decoder, once it has reproduced its self-test."""

import contextlib
import importlib
import importlib.util
import os
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ...errors import InputError, require_extra
from ..choices import ENGINES
from ..core.decoder import Decoder
from ..core.detector import Detector
from ..signal.window import Window
from .format import Bundle
from .onnx_calls import Bound, open_session
from .streaming import StreamingDecoder

TOLERANCE = 1e-4  # on a probability, between engines or processors


def load_decoder(
    bundle: Bundle, where: str, engine: str = "onnx", *, streaming: bool = True
) -> Decoder:
    """Load the bundle's decoder, and refuse it if it fails its self-test.

    It streams if the bundle and the engine can. Either way, windows may be given in any order.
    """
    if engine not in ENGINES:
        raise InputError(f"there is no engine {engine!r}. Choose from {', '.join(ENGINES)}.")
    model = bundle.onnx if engine == "onnx" else bundle.tflite
    if model is None:
        raise InputError(
            f"{where}: holds no TFLite model. Train with --tflite, or use --engine onnx."
        )
    detector = bundle.detector
    decoder: Decoder
    try:
        window = self_test_window(detector, bundle.self_test.samples_uv)
        if engine == "onnx" and streaming and bundle.streaming:
            decoder = StreamingDecoder(bundle.streaming, detector.chain, len(detector.classes))
            results = _streamed(decoder, window, detector.chain.hop_samples)
        else:
            decoder = onnx_decoder(model) if engine == "onnx" else tflite_decoder(model)
            results = [_refilled(decoder, window)]
    except InputError:
        raise
    except Exception as error:  # the engines' errors have no common base
        cause = " ".join(str(error).split())[-200:]  # the reason comes after a C++ signature
        raise InputError(
            f"{where}: the model cannot be loaded ({cause}). "
            "Upgrade Volition here, or train again with the same release."
        ) from None
    expected = bundle.self_test.probabilities
    for found in results:
        if found.shape != expected.shape or not np.abs(found - expected).max() <= TOLERANCE:
            raise InputError(
                f"{where}: the model fails its self-test: it gives {np.round(found, 5)} where "
                f"{np.round(expected, 5)} is expected. Train again."
            )
    return decoder


def _refilled(decoder: Decoder, window: Floats) -> Floats:
    """The output for this window when it arrives as a live one does, in a reused array."""
    live = np.zeros_like(window)
    decoder(live)
    live[:] = window
    return decoder(live)


def _streamed(decoder: StreamingDecoder, window: Floats, hop_samples: int) -> list[Floats]:
    """The output for this window when it comes afresh, and when it is reached hop by hop."""
    afresh = decoder(window)
    for hops in (3, 1):
        decoder(np.roll(window, hops * hop_samples, axis=-1))
    results = [afresh, decoder(window)]
    decoder.follow(np.zeros_like(window))  # as a new Window is
    return results


def self_test_window(detector: Detector, samples_uv: Floats) -> Floats:
    """What the chain makes of the self-test's samples, so that the filters are tested too."""
    window = Window(detector.chain, detector.quality, detector.chain.rate_hz)
    for start in range(0, len(samples_uv), 8):
        window.push(samples_uv[start : start + 8])
    return window.signal


def onnx_decoder(model: bytes) -> Decoder:
    session = open_session(model)
    (shape,) = (each.shape for each in session.get_outputs() if each.name == "probabilities")
    result = np.zeros(shape, np.float32)
    call = Bound(session, "probabilities", result)
    bound: Floats | None = None

    def decode(window: Floats) -> Floats:
        nonlocal bound
        if window is not bound:  # the live window is one array, which is refilled in place
            bound = np.ascontiguousarray(window, np.float32)
            call.give("window", bound[None])
        call.run()
        return result.flatten()

    return decode


def tflite_decoder(model: bytes) -> Decoder:
    library = importlib.import_module(f"{_tflite_package()}.interpreter")
    with no_native_messages():
        interpreter = library.Interpreter(model_content=model, num_threads=1)
        interpreter.allocate_tensors()
    (given,), (result,) = interpreter.get_input_details(), interpreter.get_output_details()

    def decode(window: Floats) -> Floats:
        interpreter.set_tensor(given["index"], window[None])
        interpreter.invoke()
        probabilities: Floats = interpreter.get_tensor(result["index"])[0]
        return probabilities

    return decode


def _tflite_package() -> str:
    if not importlib.util.find_spec("ai_edge_litert") and importlib.util.find_spec(
        "tflite_runtime"
    ):
        if int(np.__version__.partition(".")[0]) >= 2:
            raise InputError(
                f"tflite-runtime cannot work with numpy {np.__version__}: install "
                'the newer ai-edge-litert (pip install ".[tflite]"), or numpy 1.26.'
            )
        return "tflite_runtime"
    require_extra("tflite", "ai_edge_litert")
    return "ai_edge_litert"


@contextlib.contextmanager
def no_native_messages() -> Iterator[None]:
    """LiteRT announces itself on standard error from C++, and has no switch for that."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
