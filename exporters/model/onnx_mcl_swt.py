"""`mcl-swt` as the two graphs that runtime/bundle/streaming.py runs.

A hop is one span of attention. Its row holds the shifted span that straddles its start, so it
depends on that hop and the one before. The two masked half-spans, the newest tokens and the oldest,
share the first row. The mirror pass runs beside the plain one, as further heads.
"""

import numpy as np
from onnx import TensorProto
from torch import nn

from ...arrays import Floats
from ...models.decoders.csp import POWER_FLOOR
from ...models.decoders.layers import FILTERS
from ...models.decoders.mcl_swt import HEADS, MASKED, SPAN, Block, MclSwt
from ...models.decoders.network import array
from ...runtime.bundle.format import Streaming
from ...runtime.signal.chain import Chain
from .graph import Graph, Shape

_HALF = SPAN // 2
_HEAD_SIZE = FILTERS // HEADS
_END = np.iinfo(np.int64).max


def mcl_swt_streaming(alignment: Floats, body: MclSwt, chain: Chain) -> Streaming | None:
    """Return None if the window does not move by whole spans, since it then cannot stream."""
    if body.embedding.stride != 1 or chain.hop_samples != SPAN:
        return None
    passes = 2 if body.mirrored else 1
    shape = body.embedding.tokens // SPAN, SPAN * passes * FILTERS
    return Streaming(_encoder(alignment, body, chain, passes), _head(body, passes, shape), *shape)


def _encoder(alignment: Floats, body: MclSwt, chain: Chain, passes: int) -> bytes:
    graph = Graph()
    plain, shifted = body.blocks
    assert isinstance(plain, Block)
    assert isinstance(shifted, Block)
    tokens = _embed(graph, alignment, body)  # (tokens * passes, filters) from here on
    tokens = _block(graph, tokens, plain, passes, _by_distance(plain))

    cut = -_HALF * passes
    newest, older = (graph.add("Slice", tokens, [a], [b]) for a, b in ((cut, _END), (0, cut)))
    apart = np.not_equal.outer(*[np.arange(SPAN) < _HALF] * 2)
    biases = np.array([_by_distance(shifted) + MASKED * apart, _by_distance(shifted)])
    kinds = graph.add("Gather", np.arange(body.embedding.tokens // SPAN).clip(max=1), "hops")
    bias = graph.add("Gather", biases[:, None], kinds)
    tokens = _block(graph, graph.add("Concat", newest, older, axis=0), shifted, passes, bias)

    # Running sums within each half-span or span let a pool be read from a few of them.
    squares = graph.add("Reshape", graph.add("Mul", tokens, tokens), [-1, SPAN, passes * FILTERS])
    rows = graph.add("Flatten", graph.add("MatMul", np.tri(SPAN), squares))
    inputs: dict[str, tuple[int, Shape]] = {
        "samples": (TensorProto.FLOAT, chain.window_shape[::-1]),
        "hops": (TensorProto.INT64, ("hops",)),
    }
    return graph.model(inputs, rows, "rows", ("hops", SPAN * passes * FILTERS))


def _embed(graph: Graph, alignment: Floats, body: MclSwt) -> str:
    """Whitening, the mirror, both convolutions and batch norm, multiplied into one matrix."""
    embedding, norm = body.embedding, body.embedding.norm
    assert norm.running_mean is not None
    assert norm.running_var is not None
    gain = array(norm.weight) / np.sqrt(array(norm.running_var) + norm.eps)
    offset = array(norm.bias) - gain * array(norm.running_mean)
    kernels = gain[:, None, None] * (array(embedding.spatial) @ array(embedding.temporal))
    taps = kernels.shape[-1]
    views = [alignment, array(body.swap_channels) @ alignment] if body.mirrored else [alignment]
    kernels = kernels.reshape(FILTERS, *alignment.shape[:2], taps)
    matrix = np.einsum("fbot,pboc->tcbpf", kernels, np.array(views))
    matrix = matrix.reshape(-1, len(views) * FILTERS)

    starts = embedding.first + np.arange(0, embedding.tokens, SPAN)[:, None, None]
    reach = np.add.outer(np.arange(SPAN), np.arange(taps))
    indices = graph.add("Add", graph.add("Gather", starts, "hops"), reach)
    patches = graph.add("Reshape", graph.add("Gather", "samples", indices), [-1, len(matrix)])
    tokens = graph.add("Gemm", patches, matrix, np.tile(offset, len(views)))
    return graph.add("Reshape", tokens, [-1, FILTERS])


def _by_distance(block: Block) -> Floats:
    """(heads, query, key)"""
    return np.moveaxis(array(block.distances) @ array(block.by_distance), 2, 0)


def _block(graph: Graph, tokens: str, block: Block, passes: int, bias: str | Floats) -> str:
    # The network interleaves its heads. Here each must lie together, and queries come scaled.
    by_head = np.eye(FILTERS)[np.arange(FILTERS).reshape(_HEAD_SIZE, HEADS).T.ravel()]
    order = np.kron(np.diag([_HEAD_SIZE**-0.5, 1, 1]), by_head.T)
    project = array(block.project.weight).T @ order, array(block.project.bias) @ order
    projected = graph.add("Gemm", _norm(graph, tokens, block.norm), *project)
    projected = graph.add("Reshape", projected, [-1, SPAN, passes * 3 * FILTERS])
    projected = graph.add("Transpose", projected, perm=[0, 2, 1])
    projected = graph.add("Reshape", projected, [-1, passes, 3 * HEADS, _HEAD_SIZE, SPAN])
    queries, keys, values = graph.add_many("Split", 3, projected, axis=2)
    scores = graph.add("MatMul", _swapped(graph, queries), keys)
    weights = graph.add("Softmax", graph.add("Add", scores, bias))
    mixed = graph.add("MatMul", values, _swapped(graph, weights))
    mixed = graph.add("Reshape", mixed, [-1, passes * FILTERS, SPAN])
    mixed = graph.add("Reshape", graph.add("Transpose", mixed, perm=[0, 2, 1]), [-1, FILTERS])
    merge = by_head @ array(block.merge.weight).T, array(block.merge.bias)
    tokens = graph.add("Add", tokens, graph.add("Gemm", mixed, *merge))
    norm, widen, _, narrow = block.mlp
    hidden = _gelu(graph, _dense(graph, _norm(graph, tokens, norm), widen))
    return graph.add("Add", tokens, _dense(graph, hidden, narrow))


def _head(body: MclSwt, passes: int, shape: tuple[int, int]) -> bytes:
    graph = Graph()
    # A pool is a weighted sum of the rows' running sums, and few of the weights are not zero.
    pools = np.roll(array(body.power.pools), _HALF, axis=0).reshape(shape[0], SPAN, -1)
    weights = -np.diff(pools, axis=1, append=0).reshape(shape[0] * SPAN, -1)
    needed = np.flatnonzero(weights.any(axis=1))
    sums = graph.add("Gather", graph.add("Reshape", "rows", [-1, passes * FILTERS]), needed)
    power = graph.add("Gemm", sums, weights[needed], np.array([POWER_FLOOR]), transA=1)
    features = graph.add("Reshape", graph.add("Log", power), [passes, -1])
    _, first, _, _, second = body.head
    scores = _dense(graph, _gelu(graph, _dense(graph, features, first)), second)
    found = graph.add("Softmax", scores)
    assert isinstance(second, nn.Linear)
    classes = second.out_features
    if body.mirrored:
        mean = np.vstack((np.eye(classes), array(body.swap_classes))) / 2
        found = graph.add("Gemm", graph.add("Reshape", found, [1, -1]), mean)
    return graph.model({"rows": (TensorProto.FLOAT, shape)}, found, "probabilities", (1, classes))


def _dense(graph: Graph, values: str, layer: nn.Module) -> str:
    assert isinstance(layer, nn.Linear)
    return graph.add("Gemm", values, array(layer.weight).T, array(layer.bias))


def _norm(graph: Graph, values: str, layer: nn.Module) -> str:
    assert isinstance(layer, nn.LayerNorm)
    weights = array(layer.weight), array(layer.bias)
    return graph.add("LayerNormalization", values, *weights, epsilon=layer.eps)


def _gelu(graph: Graph, values: str) -> str:
    """Opset 17 has no such operator, but ONNX Runtime fuses this pattern into one."""
    step = graph.add("Add", graph.add("Erf", graph.add("Div", values, 2**0.5)), 1.0)
    return graph.add("Mul", graph.add("Mul", values, step), 0.5)


def _swapped(graph: Graph, matrices: str) -> str:
    """Transpose the last two axes. ONNX Runtime folds this into the product that follows."""
    return graph.add("Transpose", matrices, perm=[0, 1, 2, 4, 3])
