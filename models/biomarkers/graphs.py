"""Spanning trees and the network-based statistic, on values for each pair of electrodes."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...arrays import Bools, Floats, Ints
from .coupling import pairs

Tree = frozenset[tuple[int, int]]

T_THRESHOLD = 2.0
PERMUTATIONS = 499


@dataclass(frozen=True)
class Shape:
    """Of a tree with M edges and L leaves."""

    degree: float  # the largest, over M
    hub: int  # the node that has it
    betweenness: float  # the largest share of the paths between other nodes
    centre: int  # the node that has it
    diameter: float  # over M
    leaf_fraction: float  # L / M
    hierarchy: float  # L / (2 M betweenness)


@dataclass(frozen=True, eq=False)
class Subnetwork:
    edges: Bools  # (pairs,)
    p_value: float  # corrected for all pairs and both directions


def spanning_tree(weights: Floats, nodes: int) -> Tree:
    """The strongest connections among (pairs,) that join every node without a loop."""
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(*(e.tolist() for e in pairs(nodes)), weights, strict=True))
    return frozenset((min(edge), max(edge)) for edge in nx.maximum_spanning_tree(graph).edges)


def shape(tree: Tree) -> Shape:
    graph, edges = nx.Graph(sorted(tree)), len(tree)
    degrees, between = dict(graph.degree), nx.betweenness_centrality(graph)
    hub, centre = max(degrees, key=degrees.__getitem__), max(between, key=between.__getitem__)
    leaves = list(degrees.values()).count(1)
    return Shape(
        degree=degrees[hub] / edges,
        hub=hub,
        betweenness=between[centre],
        centre=centre,
        diameter=nx.diameter(graph) / edges,
        leaf_fraction=leaves / edges,
        hierarchy=leaves / (2 * edges * between[centre]),
    )


def edit_distance(one: Tree, other: Tree) -> int:
    """Edges to remove and to add. Nodes are electrodes, so none can stand in for another."""
    return len(one ^ other)


def subnetworks(
    one: Floats, other: Floats, nodes: int, seed: int = 0
) -> tuple[Subnetwork, Subnetwork]:
    """The largest connected sets of pairs that are stronger, and weaker, in `one` than in `other`.

    Both are (trials, pairs). This is the network-based statistic, with Welch's t.
    """
    values = np.concatenate([one, other]).astype(float)
    values -= values.mean(axis=0)
    labels = np.tile(np.arange(len(values)) < len(one), (1 + PERMUTATIONS, 1))
    labels[1:] = np.random.default_rng(seed).permuted(labels[1:], axis=1)
    means, errors = [], []
    for group, count in ((labels, len(one)), (~labels, len(other))):
        means.append(group @ values / count)
        errors.append((group @ values**2 / count - means[-1] ** 2) / (count - 1))
    t = (means[0] - means[1]) / np.sqrt(np.maximum(errors[0] + errors[1], 1e-12))
    found = [_largest_component(each > T_THRESHOLD, nodes) for each in (t, -t)]
    largest = np.maximum(found[0].sum(axis=1), found[1].sum(axis=1))
    stronger, weaker = (Subnetwork(e[0], float(np.mean(largest >= e[0].sum()))) for e in found)
    return stronger, weaker


def _largest_component(edges: Bools, nodes: int) -> Bools:
    """(graphs, pairs) to the same. The graphs are searched as one, side by side."""
    graph, pair = np.nonzero(edges)
    first, second = (graph * nodes + end[pair] for end in pairs(nodes))
    total = len(edges) * nodes
    joined = coo_array((np.ones(len(pair), bool), (first, second)), shape=(total, total))
    component: Ints = connected_components(joined, directed=False)[1]
    sizes = np.bincount(component[first], minlength=total)[component].reshape(-1, nodes)
    best = component.reshape(-1, nodes)[np.arange(len(edges)), sizes.argmax(axis=1)]
    kept = np.zeros_like(edges)
    kept[graph, pair] = component[first] == best[graph]
    return kept
