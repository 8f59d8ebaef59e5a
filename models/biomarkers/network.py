"""The alpha network at rest and in each class (Phunruangsakao et al. 2023)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.signal import detrend, windows

from ...arrays import Floats, Ints
from ...hw.electrodes import position
from ...runtime.core.trigger import REST
from ..data.classes import Classes
from ..data.recording import Recording
from . import epochs, graphs
from .coupling import MEASURES, POINTS, coupling, pairs
from .findings import Finding, MeasuredValue, Omission
from .sites import one_side

ALPHA_HZ = np.arange(8, 14)
BAND = "8-13 Hz"
FEWEST_CHANNELS = 4
MOST_CHANNELS = 96
FEWEST_EPOCHS = 10
MOST_EPOCHS = 300  # for each condition
FEWEST_TRIALS = 5  # for each side of a comparison


@dataclass(frozen=True, eq=False)
class _Network:
    condition: str
    count: int  # of epochs
    wpli: Floats  # (pairs,)
    by_trial: Floats  # (trials, pairs)
    tree: graphs.Tree


def findings(
    recording: Recording, classes: Classes | None, affected_side: str | None
) -> list[Finding]:
    recording, _ = epochs.without_dead(recording)
    nodes = len(recording.channels)
    if not FEWEST_CHANNELS <= nodes <= MOST_CHANNELS:
        wanted = f"{FEWEST_CHANNELS} to {MOST_CHANNELS}"
        return [Omission("network", f"it needs {wanted} working electrodes, and has {nodes}")]
    if recording.rate_hz < 3 * ALPHA_HZ[-1]:
        return [Omission("network", f"{recording.rate_hz:g} Hz is too slow a rate for alpha")]
    found: list[Finding] = []
    networks = []
    for name in classes.names if classes else (REST,):
        network = _network(recording, classes, name)
        if isinstance(network, Omission):
            found.append(network)
        else:
            networks.append(network)
            found += _describe(network, recording.channels, affected_side)
    for earlier, later in combinations(networks, 2):
        found += _compare(later, earlier, nodes)
    return found


def alpha_wpli(epochs_uv: Floats, rate_hz: float) -> Floats:
    """(epochs, pairs) from 1 s epochs (epochs, channels, samples)."""
    length = epochs_uv.shape[-1]
    analysis = np.exp(-2j * np.pi * np.outer(np.arange(length) / rate_hz, ALPHA_HZ))
    synthesis = np.exp(2j * np.pi * np.outer(ALPHA_HZ, np.arange(POINTS) / POINTS))
    waves = (detrend(epochs_uv) * windows.tukey(length, 0.5)) @ analysis @ synthesis
    return np.asarray(coupling(waves.astype(np.complex64))[MEASURES.index("wpli")])


def _network(recording: Recording, classes: Classes | None, name: str) -> _Network | Omission:
    spans_s = epochs.resting_spans(recording, None)
    if classes:
        spans_s = [(t.start_s, t.end_s) for t in epochs.trials_of(recording, classes, name)]
    length = epochs.samples_in(recording, 1.0)
    starts, trials = epochs.tiles(recording, spans_s, length, length)
    if len(starts) < FEWEST_EPOCHS:
        reason = f"it needs {FEWEST_EPOCHS} clean seconds of {name}, and has {len(starts)}"
        return Omission("network", reason)
    kept = epochs.evenly(len(starts), MOST_EPOCHS)
    batches: list[Ints] = np.array_split(starts[kept], len(kept) // FEWEST_EPOCHS)
    pieces = (epochs.cut(recording.samples_uv, batch, length) for batch in batches)
    wpli = np.concatenate([alpha_wpli(each, recording.rate_hz) for each in pieces])
    mean, trials = wpli.mean(axis=0), trials[kept]
    if not mean.any():
        return Omission("network", f"no electrode lags another in {name}: they may be bridged")
    # Epochs of one trial are alike, so trials are what a comparison may shuffle.
    by_trial = np.stack([wpli[trials == trial].mean(axis=0) for trial in np.unique(trials)])
    tree = graphs.spanning_tree(mean, len(recording.channels))
    return _Network(name, len(wpli), mean, by_trial, tree)


def _describe(network: _Network, channels: tuple[str, ...], side: str | None) -> list[Finding]:
    shape = graphs.shape(network.tree)
    rows = [("mean_wpli", float(network.wpli.mean()), "")]
    across = np.sign([(position(name) or (0, 0))[0] for name in channels])
    first, second = pairs(len(channels))
    for sign, site, limb in ((-1, "left", "right"), (1, "right", "left")):
        if (within := (across[first] == sign) & (across[second] == sign)).any():
            if one_side(side):
                site = "affected" if side == limb else "unaffected"
            rows.append(("mean_wpli", float(network.wpli[within].mean()), f"{site} hemisphere"))
    rows += [
        ("tree_degree", shape.degree, channels[shape.hub]),
        ("tree_betweenness", shape.betweenness, channels[shape.centre]),
        ("tree_diameter", shape.diameter, ""),
        ("tree_leaf_fraction", shape.leaf_fraction, ""),
        ("tree_hierarchy", shape.hierarchy, ""),
    ]
    return [
        MeasuredValue(measure, value, "", network.condition, site, BAND, network.count)
        for measure, value, site in rows
    ]


def _compare(one: _Network, other: _Network, nodes: int) -> list[Finding]:
    condition = f"{one.condition} against {other.condition}"
    distance, count = graphs.edit_distance(one.tree, other.tree), one.count + other.count
    found: list[Finding] = [
        MeasuredValue("tree_edit_distance", float(distance), "edges", condition, "", BAND, count)
    ]
    trials = len(one.by_trial), len(other.by_trial)
    if min(trials) < FEWEST_TRIALS:
        reason = f"{condition} needs {FEWEST_TRIALS} clean trials of each, and has {min(trials)}"
        return [*found, Omission("nbs", reason)]
    both = graphs.subnetworks(one.by_trial, other.by_trial, nodes)
    for way, each in zip(("stronger", "weaker"), both, strict=True):
        for measure, value, unit in (
            (f"nbs_{way}_size", float(each.edges.sum()), "edges"),
            (f"nbs_{way}_p", each.p_value, ""),
        ):
            found.append(MeasuredValue(measure, value, unit, condition, "", BAND, sum(trials)))
    return found
