"""Bridging short gaps: its limits, its laws, and what the signal checks make of the result."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volition.hw.emulators.cyton import CytonEmulator
from volition.hw.simulation.patient import Patient
from volition.hw.sources.boards import BoardStream, Counter
from volition.hw.sources.cyton_packets import Unpacker, microvolts
from volition.hw.sources.gaps import UNKNOWN, GapBridge
from volition.hw.ticks import tick_end
from volition.models.data.recording import simulate_recording
from volition.runtime.signal.quality import QualityCheck, QualityLimits
from volition.tools.emulate import MONTAGE_8, cyton_tape

NOISE_UV = np.random.default_rng(0).normal(0, 10, (1500, 3)).astype(np.float32)


def without(true_uv, lost, rate_hz):
    kept = np.delete(np.arange(len(true_uv)), lost)
    return GapBridge(rate_hz).feed(true_uv[kept], (np.diff(kept, prepend=-1) - 1).tolist())


def eeg(rate_hz, mains_hz=50, mains_uv=0):
    true_uv = simulate_recording(Patient(artefact=0), 12, MONTAGE_8, rate_hz).samples_uv
    phases = 2 * np.pi * mains_hz * np.arange(len(true_uv)) / rate_hz
    return true_uv + np.sqrt(2) * mains_uv * np.outer(np.sin(phases), np.linspace(0.3, 1, 8))


def problems(samples_uv, rate_hz):
    check = QualityCheck(QualityLimits(), MONTAGE_8, rate_hz)
    ends = [tick_end(tick, rate_hz) for tick in range(12 * 20)]
    spans = itertools.pairwise(ends)
    return [check.problems(samples_uv[a:b], expect_jumps=False) for a, b in spans]


@pytest.mark.parametrize(("rate_hz", "longest"), [(250, 8), (200, 6), (125, 4)])
def test_the_longest_gap_is_32_ms(rate_hz, longest):
    found = without(NOISE_UV, np.r_[100 : 100 + longest, 300 : 301 + longest], rate_hz)
    assert (found.filled, found.breaks) == ({100: longest}, [300 - longest])


@pytest.mark.parametrize("rate_hz", [125, 250])
def test_a_tenth_is_bridged_and_more_stays_bad_until_the_link_recovers(rate_hz):
    assert not without(NOISE_UV, np.arange(5, 1490, 10), rate_hz).breaks
    found = without(NOISE_UV, np.r_[5:800:8, 1400], rate_hz)
    allowed = rate_hz // 5
    assert (found.made_up, len(found.breaks)) == (allowed + 1, 100 - allowed)


def test_nothing_is_made_up_before_the_first_sample_or_across_an_unknown_loss():
    found = GapBridge(250).feed(NOISE_UV[:4], [1, 0, UNKNOWN, 0])
    assert (found.made_up, found.breaks) == (0, [0, 2])


@given(
    st.lists(st.sampled_from([0] * 12 + [1, 1, 2, 4, 5, UNKNOWN]), min_size=1, max_size=200),
    st.integers(1, 40),
)
def test_any_cutting_gives_the_same_samples_and_every_piece_ends_in_a_real_one(missing, size):
    real_uv, bridge, pieces = NOISE_UV[: len(missing)], GapBridge(125), []
    for at in range(0, len(missing), size):
        pieces.append(bridge.feed(real_uv[at : at + size], missing[at : at + size]).samples_uv)
        np.testing.assert_array_equal(pieces[-1][-1], real_uv[at : at + size][-1])
    whole = GapBridge(125).feed(real_uv, missing)
    np.testing.assert_array_equal(np.concatenate(pieces), whole.samples_uv)
    added = np.cumsum([whole.filled.get(at, 0) for at in range(len(missing))])
    np.testing.assert_array_equal(whole.samples_uv[np.arange(len(missing)) + added], real_uv)


def test_offsets_gains_and_a_change_of_reference_pass_through():
    mixing, lost = np.array([[1, -1, 0], [0.1, 0, 0], [1, 1, 1]]), np.arange(50, 1400, 31)
    true_uv = NOISE_UV / 10 + np.outer(np.sin(0.8 * np.pi * np.arange(1500)), [100, 200, 60])
    mixed = without(true_uv @ mixing + 50_000, lost, 125).samples_uv
    expected_uv = without(true_uv, lost, 125).samples_uv @ mixing + 50_000
    np.testing.assert_allclose(mixed, expected_uv, atol=1e-3)


@pytest.mark.parametrize("rate_hz", [125, 250])
@pytest.mark.parametrize("mains_hz", [49.9, 60.1])
def test_heavy_mains_is_carried_through_a_gap_and_raises_no_alarm(rate_hz, mains_hz):
    true_uv = eeg(rate_hz, mains_hz, 130)
    lost = np.arange(rate_hz, len(true_uv) - 1, 23)
    found_uv = without(true_uv, lost, rate_hz).samples_uv
    assert np.std((found_uv - true_uv)[lost]) < 15  # a straight line is out by 50 to 170
    assert problems(found_uv, rate_hz) == problems(true_uv, rate_hz)


@pytest.mark.parametrize("rate_hz", [125, 250])
@pytest.mark.parametrize("stuck_uv", [None, -187_500, np.nan], ids=["flat", "railed", "empty"])
def test_a_dead_electrode_is_named_in_the_same_ticks(rate_hz, stuck_uv):
    true_uv, dies = eeg(rate_hz, 50, 100), 6 * rate_hz
    true_uv[dies:, 2] = true_uv[dies, 2] if stuck_uv is None else stuck_uv
    found_uv = without(true_uv, np.arange(dies + 2, len(true_uv) - 1, 11), rate_hz).samples_uv
    np.testing.assert_array_equal(found_uv[:, 2], true_uv[:, 2])
    named = [each.get("C3") for each in problems(found_uv, rate_hz)]
    assert all(named[121:])


@pytest.mark.parametrize("rate_hz", [125, 250])
def test_a_fade_is_named_within_two_ticks_of_when_it_would_be(rate_hz):
    true_uv, fades = eeg(rate_hz, 50, 100), 6 * rate_hz
    offset_uv = true_uv[:, 2].mean()
    true_uv[fades:, 2] = offset_uv + 0.05 * (true_uv[fades:, 2] - offset_uv)
    found_uv = without(true_uv, np.arange(fades + 3, len(true_uv) - 1, 25), rate_hz).samples_uv
    lossless, lossy = (
        next(tick for tick, each in enumerate(problems(uv, rate_hz)) if tick > 119 and "C3" in each)
        for uv in (true_uv, found_uv)
    )
    assert lossy <= lossless + 2


def test_pulses_do_not_echo_after_their_train():
    true_uv, lost = NOISE_UV.copy(), np.arange(511, 700, 13)
    true_uv[100:500:4] += 1500
    assert np.abs(without(true_uv, lost, 125).samples_uv[lost]).max() < 50
    true_uv[100:500:4] -= 1000  # small enough to pass for EEG, but over by the end of the wash-out
    found_uv, calm_uv = (without(each, lost, 125).samples_uv for each in (true_uv, NOISE_UV))
    np.testing.assert_array_equal(found_uv[562:], calm_uv[562:])


def sent(daisy, loss, seed):
    board = CytonEmulator(cyton_tape(None, None, daisy), daisy, loss, seed)
    board.receive(b"b", 0)
    return board.transmit(20.001)


@pytest.mark.parametrize("daisy", [False, True])
def test_a_steady_loss_is_seeded_and_costs_only_the_samples_that_it_took(daisy):
    data = sent(daisy, 0.02, 1)
    assert data == sent(daisy, 0.02, 1) != sent(daisy, 0.02, 2)
    lost = 5000 - len(data) // 33
    assert 70 < lost < 130
    results = []
    for size in (len(data), 47):
        unpacker = Unpacker(daisy)
        stream = BoardStream(Counter(unpacker.packets_per_sample), unpacker.rate_hz)
        pieces = (unpacker.feed(data[at : at + size]) for at in range(0, len(data), size))
        found = [stream.feed(microvolts(rows, unpacker.inputs), ns, 0) for ns, rows in pieces]
        assert not any(each.after_gap for each in found)
        assert 0.9 * lost <= sum(each.made_up for each in found) <= lost
        results.append(np.concatenate([each.samples_uv for each in found]))
    np.testing.assert_array_equal(*results)
    assert len(results[0]) == 20 * unpacker.rate_hz
