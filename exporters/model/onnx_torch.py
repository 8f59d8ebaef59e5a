"""A PyTorch network as ONNX."""

import io
import warnings

import onnx
import torch

from ...models.decoders.gru import Gru
from ...models.decoders.lstm import Lstm
from ...models.decoders.mcl_swt import MclSwt
from ...models.decoders.network import Network, array
from ...models.decoders.network_training import Aligned
from ...models.decoders.recipe import TrainedDecoder
from ...runtime.bundle.format import Streaming
from ...runtime.core.detector import Detector
from .graph import IR_VERSION, OPSET
from .onnx_gru import gru_onnx
from .onnx_lstm import lstm_onnx
from .onnx_mcl_swt import mcl_swt_streaming


def network_onnx(network: TrainedDecoder, detector: Detector) -> bytes:
    module = _module(network)
    if isinstance(module, Gru):
        return gru_onnx(module, detector)
    if isinstance(module, Aligned) and isinstance(module.body, Lstm):
        return lstm_onnx(array(module.alignment), module.body, detector)
    return _traced(module, detector)


def network_streaming(network: TrainedDecoder, detector: Detector) -> Streaming | None:
    module = _module(network)
    if isinstance(module, Aligned) and isinstance(module.body, MclSwt):
        return mcl_swt_streaming(array(module.alignment), module.body, detector.chain)
    return None


def _module(network: TrainedDecoder) -> torch.nn.Module:
    if not isinstance(network, Network):
        raise TypeError(f"a {type(network).__name__} has no ONNX form")
    return network.module


def _traced(module: torch.nn.Module, detector: Detector) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about other batch sizes, and about the newer exporter
        # The tracer keeps a recurrent layer as one operator, and writes the pinned opset directly.
        torch.onnx.export(
            module.eval(),
            (torch.zeros(1, *detector.chain.window_shape),),
            file,  # type: ignore[arg-type]
            input_names=["window"],
            output_names=["probabilities"],
            opset_version=OPSET,
            dynamo=False,
        )
    model = onnx.load_from_string(file.getvalue())
    model.ir_version = IR_VERSION
    onnx.helper.strip_doc_string(model)  # they can quote the workstation's file paths
    model.graph.output[0].CopyFrom(
        onnx.helper.make_tensor_value_info(
            "probabilities", onnx.TensorProto.FLOAT, (1, len(detector.classes))
        )
    )
    onnx.checker.check_model(model, full_check=True)
    return bytes(model.SerializeToString())
