"""Coupling, trees and the network-based statistic, on signals built to have a known answer."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from volition.hw.simulation.patient import MONTAGE_16
from volition.hw.sources.base import Event
from volition.models.biomarkers import connectivity, graphs, network
from volition.models.biomarkers.coupling import MEASURES, POINTS, coupling, pairs
from volition.models.biomarkers.findings import MeasuredValue, Omission
from volition.models.data.classes import parse_classes
from volition.models.data.recording import Recording

RATE = 125.0
AT_11_HZ = connectivity.FREQUENCIES_HZ.index(11.0)
MOVE = parse_classes("rest=T0,move=T1")


def noise(seconds, channels=MONTAGE_16):
    samples = np.random.default_rng(0).normal(0, 5, (int(seconds * RATE), len(channels)))
    return Recording("noise", RATE, tuple(channels), samples.astype(np.float32))


def alpha(samples, lag=0.0):
    return np.cos(2 * np.pi * 11 * np.arange(samples) / RATE - lag)


def value(found, measure, **where):
    (row,) = (
        each
        for each in found
        if isinstance(each, MeasuredValue) and each == replace(each, measure=measure, **where)
    )
    return row.value


@pytest.mark.parametrize("lag", [0.2, np.pi / 2, -1.0])
def test_a_set_lag_is_recovered(lag):
    pieces = np.array([[alpha(375), 3 * alpha(375, lag)]])
    waves = connectivity.wavelet_waves(pieces, RATE)[0, AT_11_HZ]
    assert np.angle(waves[0] * waves[1].conj()) == pytest.approx(lag, abs=0.01)
    assert coupling(waves)[:, 0] == pytest.approx([1, 1, abs(np.sin(lag)), 1, 1], abs=0.01)
    assert network.alpha_wpli(pieces[..., :125], RATE) == pytest.approx(1, abs=0.01)


def test_one_source_seen_twice_has_no_lag():
    pieces = np.random.default_rng(0).normal(size=(4, 1, 375)) * [[1], [0.37], [-2.1]]
    found = coupling(connectivity.wavelet_waves(pieces, RATE))
    assert found[:2] == pytest.approx(1, abs=1e-3)
    assert found[2:] == pytest.approx(0, abs=1e-3)
    assert not network.alpha_wpli(pieces[..., :125], RATE).any()


def test_agreement_with_mne_connectivity():
    from mne_connectivity import spectral_connectivity_time

    rate, some = 200.0, slice(4, 12)  # away from the filter's edges, which it does not apply
    pieces = np.random.default_rng(0).normal(size=(2, 3, 600))
    pieces[:, 1] += np.roll(pieces[:, 0], 3, axis=-1)
    theirs = spectral_connectivity_time(
        pieces,
        freqs=np.array(connectivity.FREQUENCIES_HZ[some]),
        n_cycles=connectivity.CYCLES[some],
        method=["coh", "plv", "imcoh", "pli", "wpli"],
        indices=pairs(3),
        sfreq=rate,
        padding=1.0,
        decim=int(rate / POINTS),
        verbose="error",
    )
    ours = coupling(connectivity.wavelet_waves(pieces, rate))[:, :, some].swapaxes(2, 3)
    for name, own, other in zip(MEASURES, ours, theirs, strict=True):
        # The index counts signs, so it moves in steps of 2 / POINTS.
        assert own == pytest.approx(abs(other.get_data()), abs=0.051 if name == "pli" else 0.01)


def test_mains_and_a_shared_reference_change_nothing():
    quiet = noise(14)
    times = np.arange(len(quiet.samples_uv))[:, None] / RATE
    added = 50 * np.sin(2 * np.pi * 50 * times + np.arange(16)) + 40 * alpha(len(times))[:, None]
    loud = replace(quiet, samples_uv=quiet.samples_uv + added)
    one, other = (connectivity.resting_connectivity(each, None).mean for each in (quiet, loud))
    assert np.abs(one - other).max() < 0.05


def test_a_mirrored_patient_gives_the_same_values():
    right = noise(14, (*MONTAGE_16, "F3", "F4", "F7", "F8"))
    left = replace(right, channels=tuple(map(connectivity.mirrored, right.channels)))
    one = connectivity.findings(right, None, "right")
    other = connectivity.findings(left, None, "left")
    for site, opposite in (("F7-F3", "F8-F4"), ("F8-C4", "F7-C3"), ("FC2-Cz", "FC1-Cz")):
        assert value(one, "resting_pli", site=site) == value(other, "resting_pli", site=opposite)
    assert value(one, "resting_pli", site="F7-F3") != value(one, "resting_pli", site="F8-C4")
    assert one[-1] == Omission("resting_pli", "no working electrodes for Fp2-F7")


def test_the_maximum_saturates_even_on_noise_and_epochs_are_capped():
    found = connectivity.resting_connectivity(noise(200, MONTAGE_16[:8]), None)
    assert found.count == connectivity.MOST_EPOCHS
    assert np.median(found.maximum[MEASURES.index("wpli"), AT_11_HZ]) > 0.99
    assert found.mean[MEASURES.index("wpli"), AT_11_HZ].max() < 0.6


def test_a_star_and_a_line():
    first, second = pairs(7)
    star = graphs.spanning_tree(0.1 + ((first == 2) | (second == 2)), 7)
    line = graphs.spanning_tree(1 / (second - first), 7)
    assert graphs.shape(star) == graphs.Shape(1, 2, pytest.approx(1), 2, 2 / 6, 1, 0.5)
    found = graphs.shape(line)
    assert (found.degree, found.diameter, found.leaf_fraction, found.centre) == (2 / 6, 1, 2 / 6, 3)
    assert (found.betweenness, found.hierarchy) == pytest.approx((9 / 15, 2 / (12 * 9 / 15)))
    assert (graphs.edit_distance(star, line), graphs.edit_distance(line, line)) == (8, 0)


def test_the_statistic_finds_a_planted_subnetwork_and_seldom_noise():
    from scipy.stats import ttest_ind

    ends = np.transpose(pairs(12))
    planted = ends[:, 1] < 5
    draws = np.random.default_rng(0).normal(size=(40, 2, 20, len(ends)))
    by_chance = [min(e.p_value for e in graphs.subnetworks(*draw, 12)) for draw in draws]
    assert np.mean(np.array(by_chance) <= 0.05) <= 0.1
    one, other = draws[0, 0] + 1.5 * planted, draws[0, 1, :15]
    stronger, weaker = graphs.subnetworks(one, other, 12)
    assert stronger.p_value < 0.01 < 0.05 < weaker.p_value
    assert stronger.edges[planted].all()
    over = nx.Graph(ends[ttest_ind(one, other, equal_var=False).statistic > 2].tolist())
    assert stronger.edges.sum() == over.subgraph(nx.node_connected_component(over, 0)).size()


def test_a_hub_that_leads_during_movement_is_found():
    recording = noise(80)
    count = len(recording.samples_uv)
    moving = np.arange(count) // (4 * RATE) % 2
    for column, name in enumerate(MONTAGE_16):
        recording.samples_uv[:, column] += 10 * moving * alpha(count, 1.2 * (name != "C3"))
    events = tuple(Event(4.0 * at, 4.0, f"T{at % 2}") for at in range(20))
    found = network.findings(replace(recording, events=events), MOVE, "right")
    assert value(found, "tree_degree", condition="move", site="C3") == 1
    assert value(found, "tree_degree", condition="rest") < 0.5
    assert value(found, "tree_edit_distance") >= 20
    assert value(found, "nbs_stronger_p") < 0.05
    affected, unaffected = (
        value(found, "mean_wpli", condition="move", site=f"{side} hemisphere")
        for side in ("affected", "unaffected")
    )
    assert affected > unaffected + 0.05


SOUND = noise(20)
UNUSABLE = {
    "empty": noise(0),
    "short": noise(2),
    "no channels": noise(20, ()),
    "three channels": noise(20, ("C3", "Cz", "C4")),
    "flat": replace(SOUND, samples_uv=SOUND.samples_uv * 0),
    "not numbers": replace(SOUND, samples_uv=SOUND.samples_uv * np.nan),
    "bridged": replace(SOUND, samples_uv=SOUND.samples_uv[:, [0] * 16]),
    "stimulated": replace(SOUND, stimulated_s=((0.0, 20.0),)),
    "slow": replace(SOUND, rate_hz=20.0),
}


@pytest.mark.parametrize("module", [network, connectivity])
@pytest.mark.parametrize("kind", UNUSABLE)
def test_unusable_data_gives_a_reason(module, kind):
    assert any(isinstance(each, MeasuredValue) for each in module.findings(SOUND, None, None))
    for classes in (None, MOVE):
        assert {type(e) for e in module.findings(UNUSABLE[kind], classes, "left")} == {Omission}
