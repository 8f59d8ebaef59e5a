"""A trained model as ONNX: `window` (1, bands, channels, samples) to `probabilities`."""

from collections.abc import Callable
from typing import Any

from ...models.decoders.lda import Lda
from ...models.decoders.recipe import TrainedDecoder
from ...models.decoders.stack import Stack
from ...runtime.bundle.format import Streaming
from ...runtime.core.detector import Detector
from .onnx_classical import lda_onnx, stack_onnx

# Any other decoder is a network. Its exporter is imported late, since torch may not be installed.
_CLASSICAL: dict[type, Callable[[Any, Detector], bytes]] = {Lda: lda_onnx, Stack: stack_onnx}


def onnx_bytes(model: TrainedDecoder, detector: Detector) -> bytes:
    if export := _CLASSICAL.get(type(model)):
        return export(model, detector)
    from .onnx_torch import network_onnx

    return network_onnx(model, detector)


def streaming_graphs(model: TrainedDecoder, detector: Detector) -> Streaming | None:
    """Return None for a decoder that can only take whole windows."""
    if type(model) in _CLASSICAL:
        return None
    from .onnx_torch import network_streaming

    return network_streaming(model, detector)
