"""`gru` as ONNX, in few operators: at the real pace, a tick costs by their number."""

import numpy as np

from ...arrays import Floats
from ...models.decoders.gru import FILTERS, FRAMES_PER_STEP, POWER_FLOOR, POWER_SHIFT, UNITS, Gru
from ...models.decoders.network import array
from ...runtime.core.detector import Detector
from .graph import Graph

_GATES = [1, 0, 2]  # PyTorch orders them reset, update, new; ONNX update, reset, new
_SHUT = 1e4  # on the update gate, this keeps the state whatever else comes in


def gru_onnx(gru: Gru, detector: Detector) -> bytes:
    graph, step = Graph(), FRAMES_PER_STEP * gru.frame
    samples = detector.chain.window_samples
    starts = np.arange(samples - gru.steps * step, samples, step)
    oldest = graph.add("Gather", "window", starts, axis=3)
    size = graph.add("Reshape", graph.add("ReduceL1", oldest, axes=[1, 2]), [-1, 1, 1])
    empty = graph.add("Sub", 1.0, graph.add("Sign", size))
    steps = graph.add("Concat", _features(graph, gru, int(starts[0])), empty, axis=2)
    _, state = graph.add_many(
        "GRU", 2, steps, *_recurrent_weights(gru), hidden_size=UNITS, linear_before_reset=1
    )
    state = graph.add("Reshape", state, [1, UNITS])
    scores = graph.add("Gemm", state, array(gru.out.weight).T, array(gru.out.bias))
    return graph.finish(graph.add("Softmax", scores), detector)


def _features(graph: Graph, gru: Gru, first: int) -> str:
    """`window`, from this sample on, to (steps, 1, frames of a step * bands * filters)."""
    filters = array(gru.spatial()).swapaxes(1, 2) / gru.frame**0.5
    sources = graph.add("MatMul", filters, "window")
    if first:
        sources = graph.add("Slice", sources, [first], [np.iinfo(np.int32).max], [3])
    frames = graph.add("Reshape", sources, [len(filters) * FILTERS, -1, gru.frame])
    ones = np.ones(gru.frame)  # a product is quicker than ReduceSum
    power = graph.add("MatMul", graph.add("Mul", frames, frames), ones)
    found = graph.add("Log", graph.add("Add", power, POWER_FLOOR))
    if any(gru.slow):
        level = graph.add("Tanh", graph.add("MatMul", frames, ones / (2 * gru.frame**0.5)))
        slow = np.repeat(gru.slow, FILTERS)[:, None].astype(float)
        level = graph.add("Mul", level, 2 * slow)
        found = graph.add("Add", level, graph.add("Mul", found, 1 - slow))
    return graph.add("Reshape", graph.add("Transpose", found), [gru.steps, 1, -1])


def _recurrent_weights(gru: Gru) -> tuple[Floats, Floats, Floats]:
    """The GRU's, with the linear steps before it multiplied in, and one more input: `empty`."""
    given, kept, given_bias, kept_bias = (
        (found := array(each)).reshape(3, UNITS, -1)[_GATES].reshape(found.shape)
        for each in gru.gru.parameters()
    )
    mix = array(gru.mix.weight)
    mix_bias = array(gru.mix.bias) + mix @ np.repeat(POWER_SHIFT * ~np.array(gru.slow), FILTERS)
    given_bias = given_bias + given @ np.tile(mix_bias, FRAMES_PER_STEP)
    given = given @ np.kron(np.eye(FRAMES_PER_STEP), mix)
    given = np.column_stack((given, np.repeat([_SHUT, 0, 0], UNITS)))
    return given[None], kept[None], np.concatenate((given_bias, kept_bias))[None]
