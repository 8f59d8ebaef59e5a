"""A trained model as ONNX: `window` (1, bands, channels, samples) to `probabilities`."""

import sys

from ...models.decoders.recipe import Model
from ...runtime.bundle.format import Streaming
from ...runtime.core.detector import Detector
from .onnx_classical import classical_onnx


def onnx_bytes(model: Model, detector: Detector) -> bytes:
    if "torch" in sys.modules:  # otherwise this is no network, and torch need not be installed
        from ...models.decoders.network import Network
        from .onnx_torch import network_onnx

        if isinstance(model, Network):
            return network_onnx(model, detector)
    return classical_onnx(model, detector)


def streaming_graphs(model: Model, detector: Detector) -> Streaming | None:
    """None for a model that can only take whole windows."""
    if "torch" in sys.modules:
        from ...models.decoders.network import Network
        from .onnx_torch import network_streaming

        if isinstance(model, Network):
            return network_streaming(model, detector)
    return None
