"""`lstm` as ONNX, computing only what its newest steps need."""

import numpy as np
from torch import nn

from ...arrays import Floats
from ...models.decoders.lstm import PACKET_STEPS, POWER_FLOOR, UNITS, Lstm
from ...models.decoders.network import array
from ...runtime.core.detector import Detector
from .graph import Graph

_GATES = [0, 3, 1, 2]  # PyTorch orders them input, forget, cell, output; ONNX i, o, f, c


def lstm_onnx(alignment: Floats, body: Lstm, detector: Detector) -> bytes:
    graph = Graph()
    steps = _steps(graph, array(body.mixing) @ alignment, array(body.pools), body.slow)
    if body.added is not None:
        both = _recurrent(graph, steps, body.first, "bidirectional")
        steps = graph.add("Reshape", both, [-1, 1, 2 * UNITS])
    last = body.first if body.added is None else body.added
    # The backward pass starts at the newest steps, so it does not need the older ones.
    backward = _recurrent(graph, _newest(graph, steps), last, "reverse")
    forward = _newest(graph, _recurrent(graph, steps, last, "forward"))
    states = graph.add("Flatten", graph.add("Concat", forward, backward, axis=-1))
    scores = graph.add("Gemm", states, array(body.dense.weight).T, array(body.dense.bias))
    return graph.finish(_agreed(graph, graph.add("Softmax", scores), body), detector)


def _steps(graph: Graph, mixing: Floats, pools: Floats, slow: list[bool]) -> str:
    """`window` to (steps, 1, bands * channels)."""
    if len(set(slow)) == 1:  # then all bands have the same pools
        found = _features(graph, "window", mixing, pools[0], slow[0])
    else:
        bands = graph.add_many("Split", len(slow), "window", axis=1)
        parts = [_features(graph, *each) for each in zip(bands, mixing, pools, slow, strict=True)]
        found = graph.add("Concat", *parts, axis=1)
    rows = graph.add("Reshape", found, [1, -1, pools.shape[-1]])
    return graph.add("Transpose", rows, perm=[2, 0, 1])


def _features(graph: Graph, signal: str, mixing: Floats, pools: Floats, slow: bool) -> str:
    if slow:
        return graph.add("MatMul", mixing, graph.add("MatMul", signal, pools))
    mixed = graph.add("MatMul", mixing, signal)
    power = graph.add("MatMul", graph.add("Mul", mixed, mixed), pools)
    return graph.add("Log", graph.add("Add", power, POWER_FLOOR))


def _recurrent(graph: Graph, steps: str, layer: nn.LSTM, direction: str) -> str:
    """(steps, 1, features) to (steps, directions, 1, units)."""
    ends = {"forward": [""], "reverse": ["_reverse"], "bidirectional": ["", "_reverse"]}[direction]

    def gates(name: str) -> Floats:
        found = np.array([array(getattr(layer, f"{name}_l0{end}")) for end in ends])
        return found.reshape(len(ends), 4, -1)[:, _GATES].reshape(found.shape)

    weights = (
        gates("weight_ih"),
        gates("weight_hh"),
        np.hstack((gates("bias_ih"), gates("bias_hh"))),
    )
    return graph.add("LSTM", steps, *weights, hidden_size=UNITS, direction=direction)


def _newest(graph: Graph, steps: str) -> str:
    return graph.add("Gather", steps, np.arange(-PACKET_STEPS, 0))


def _agreed(graph: Graph, packet: str, body: Lstm) -> str:
    """(steps, classes) to (1, classes), by the 80% rule as in `Lstm.forward`."""
    lowest, _ = graph.add_many("TopK", 2, packet, [2], axis=0, largest=0)
    second = graph.add("Gather", lowest, [1])
    attempts, doubt = array(body.attempts), array(body.doubt)
    spare = graph.add("Relu", graph.add("Gemm", second, -np.outer(attempts, doubt), doubt))
    shares = graph.add("Gemm", second, np.diag(attempts), spare)
    return graph.add("Div", shares, graph.add("Gemm", shares, np.ones((len(doubt), len(doubt)))))
