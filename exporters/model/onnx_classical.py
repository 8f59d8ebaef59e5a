"""Exports the decoders that are not neural networks to ONNX."""

from collections.abc import Sequence

import numpy as np
from onnx import TensorProto, helper

from ...models.decoders import stack
from ...models.decoders.csp import POWER_FLOOR
from ...models.decoders.lda import Lda
from ...runtime.core.detector import Detector
from .graph import ML_DOMAIN, ML_OPSET, OPSET, Graph


def stack_onnx(model: stack.Stack, detector: Detector) -> bytes:
    graph = Graph(np.float64)
    found = _add_steps(graph, model.steps, graph.add("Cast", "window", to=TensorProto.DOUBLE))
    return graph.finish(graph.add("Cast", found, to=TensorProto.FLOAT), detector)


def lda_onnx(lda: Lda, detector: Detector) -> bytes:
    """LDA's output is continuous, so single precision is enough, and reads half the memory."""
    graph = Graph()
    mixed = graph.add("MatMul", lda.filters / detector.chain.window_samples**0.5, "window")
    power = graph.add("ReduceSumSquare", mixed, axes=[3], keepdims=0)
    features = graph.add("Flatten", graph.add("Log", graph.add("Add", power, POWER_FLOOR)))
    scores = graph.add("Gemm", features, lda.slopes, lda.bias)
    return graph.finish(graph.add("Softmax", scores), detector)


def _add_steps(graph: Graph, steps: Sequence[stack.StackStep], values: str) -> str:
    for step in steps:
        values = _add_step(graph, step, values)
    return values


def _add_step(graph: Graph, step: stack.StackStep, values: str) -> str:
    match step:
        case stack.Spatial(matrix):
            return graph.add("MatMul", matrix, values)
        case stack.Linear(matrix, bias):
            return graph.add("Add", graph.add("MatMul", values, matrix), bias)
        case stack.Take(indices):
            return graph.add("Gather", values, indices, axis=-1)
        case stack.Scale(centre, spread):
            return graph.add("Div", graph.add("Sub", values, centre), spread)
        case stack.Mean(axis):
            return graph.add("ReduceMean", values, axes=[axis], keepdims=0)
        case stack.Square():
            return graph.add("Mul", values, values)
        case stack.Log():
            return graph.add("Log", graph.add("Add", values, POWER_FLOOR))
        case stack.Relu() | stack.Flatten() | stack.Softmax():
            return graph.add(type(step).__name__, values)
        case stack.Average(branches):
            total = graph.add("Sum", *(_add_steps(graph, each, values) for each in branches))
            return graph.add("Div", total, float(len(branches)))
        case stack.Classifier():
            return _add_classifier(graph, step, values)
    raise TypeError(f"the step {type(step).__name__} has no ONNX form")


def _add_classifier(graph: Graph, step: stack.Classifier, values: str) -> str:
    from skl2onnx import to_onnx  # slow to import, and few decoders need it

    converted = to_onnx(
        step.fitted,
        np.zeros((1, step.fitted.n_features_in_), step.dtype),
        options={id(step.fitted): {"zipmap": False}},
        target_opset={"": OPSET, ML_DOMAIN: ML_OPSET},
    )
    values = graph.add("Cast", values, to=helper.np_dtype_to_tensor_dtype(np.dtype(step.dtype)))
    return graph.add("Cast", graph.include(converted.graph, values), to=TensorProto.DOUBLE)
