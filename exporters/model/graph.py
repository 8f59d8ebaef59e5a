"""Builds an ONNX graph one operator at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from onnx import TensorProto, checker, compose, helper, numpy_helper

from ...arrays import Floats, Ints
from ...runtime.core.detector import Detector

# Pinned, so that a newer workstation never writes what a device cannot load.
IR_VERSION = 8
OPSET = 17


ML_DOMAIN, ML_OPSET = "ai.onnx.ml", 3  # trees live there; 3 came with opset 17

Constant = Floats | Ints | float | Sequence[int]
Shape = Sequence[int | str]  # a name stands for a size that varies


class Graph:
    """An operator's input is a name or a constant. Floating-point constants take `precision`."""

    def __init__(self, precision: type[np.float32] | type[np.float64] = np.float32) -> None:
        self._precision = precision
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def add(self, operator: str, *inputs: str | Constant, **attributes: Any) -> str:
        return self.add_many(operator, 1, *inputs, **attributes)[0]

    def add_many(
        self, operator: str, count: int, *inputs: str | Constant, **attributes: Any
    ) -> list[str]:
        """An operator with `count` outputs."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        outputs = [f"{operator}_{len(self._nodes)}_{n}" for n in range(count)]
        self._nodes.append(helper.make_node(operator, names, outputs, **attributes))
        return outputs

    def include(self, other: Any, values: str) -> str:
        """Feed `values` to another graph of one input, and name its last output."""
        other = compose.add_prefix_graph(other, f"part{len(self._nodes)}_")
        self._nodes += [helper.make_node("Identity", [values], [other.input[0].name]), *other.node]
        self._constants += other.initializer
        return str(other.output[-1].name)

    def finish(self, probabilities: str, detector: Detector) -> bytes:
        """Serialise the graph as a decoder, from `window` to `probabilities`."""
        window = {"window": (TensorProto.FLOAT, (1, *detector.chain.window_shape))}
        return self.model(window, probabilities, "probabilities", (1, len(detector.classes)))

    def model(
        self, inputs: Mapping[str, tuple[int, Shape]], result: str, name: str, shape: Shape
    ) -> bytes:
        """Serialise the graph with these inputs (each a type and a shape), and one output."""
        self._nodes.append(helper.make_node("Identity", [result], [name]))
        given = [helper.make_tensor_value_info(key, *form) for key, form in inputs.items()]
        output = helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)
        opsets = [helper.make_opsetid("", OPSET)]
        if any(node.domain == ML_DOMAIN for node in self._nodes):
            opsets.append(helper.make_opsetid(ML_DOMAIN, ML_OPSET))
        model = helper.make_model(
            helper.make_graph(self._nodes, "decoder", given, [output], self._constants),
            ir_version=IR_VERSION,
            opset_imports=opsets,
        )
        checker.check_model(model, full_check=True)
        return bytes(model.SerializeToString())

    def _constant(self, value: Constant) -> str:
        name, array = f"constant_{len(self._constants)}", np.asarray(value)
        array = array.astype(np.int64 if array.dtype.kind == "i" else self._precision)
        self._constants.append(numpy_helper.from_array(array, name))
        return name
